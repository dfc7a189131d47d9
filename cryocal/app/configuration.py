"""Reading a configuration, whichever kind of experiment it holds."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cryocal.config.experiment import ExperimentSettings
from cryocal.config.inputs import InputsConfig, input_problems
from cryocal.config.load import parse_table, read_config_text, refuse, validate_config
from cryocal.config.restore import restore
from cryocal.config.root import Config
from cryocal.config.schema import configuration_schema
from cryocal.config.validation.general import problems_in
from cryocal.errors import InputError
from cryocal.experiments.base import Experiment
from cryocal.experiments.registry import experiment_class, experiment_of, known_kinds
from cryocal.store.folder import RunFolder

if TYPE_CHECKING:
    from cryocal.arrays import Reals
    from cryocal.sweep import Sweep

Curve = list[tuple[float, float]]

_POINTS_TRIED = 101
_NO_EXPERIMENT = {
    "kind": "none",
    "calibration": "none",
    "sweep": {"start": "1 GHz", "stop": "2 GHz", "points": 2, "power": "-150 dBm", "if_bandwidth": "1 kHz"},
}


@dataclass(frozen=True)
class Setup:
    """A configuration together with its text and its origin."""

    config: Config
    text: str
    source: str
    """What messages call it."""
    beside: Path
    """The folder in which the files that it names are looked for."""

    @cached_property
    def experiment(self) -> Experiment[Any]:
        experiment = experiment_of(self.config)
        experiment.beside = self.beside
        return experiment

    def definitions(self) -> "dict[str, Sweep]":
        """Read the files that define the standards."""
        from cryocal.runs.definitions import read_definitions

        return read_definitions(self.config, self.beside, self._grids_hz())

    def _grids_hz(self) -> "Iterator[Reals]":
        """Yield the frequencies of the standards, or a sample of each band where the run chooses them."""
        import numpy as np

        if self.config.experiment.grid == "exact":
            sweeps = (step.sweep or self.config.experiment.sweep for step in self.experiment.plan().measures)
            grids = {(*sweep.band_hz, sweep.points) for sweep in sweeps}
        else:
            grids = {(*band_hz, _POINTS_TRIED) for band_hz in self.experiment.bands_hz()}
        yield from (np.linspace(*grid) for grid in sorted(grids))

    def require_presence(self, *, attended: bool) -> None:
        require_safe_pulses(self.config, attended=attended)
        if not attended and (tables := [f"bench.{role}" for role in self.config.bench.by_hand]):
            raise InputError(
                f"{self.source} has {' and '.join(tables)} worked by hand, so it cannot run alone. Give --attended."
            )


def require_safe_pulses(config: Config, *, attended: bool) -> None:
    """Refuse to work the switches alone if only a person can switch an amplifier off."""
    if not attended and (names := [each.name for each in config.bench.amplifiers_at_risk]):
        raise InputError(
            f"cryocal cannot switch off {' and '.join(names)}, and a pulse of the switches can destroy a biased "
            "amplifier. Give --attended (in Python, attended=True) to be asked to switch it off for each move. If "
            "something else protects it, name that in protected_by of [[bench.manual_amplifiers]]."
        )


def read_setup(path: Path) -> Setup:
    text, beside = read_config_text(path), path.absolute().parent
    if path.name.startswith("config") and RunFolder(beside).manifest_file.is_file():
        return setup_in_run(text, str(path), RunFolder(beside))
    return Setup(parse_config(text, str(path), partial(_attenuation_beside, beside)), text, str(path), beside)


def setup_in_run(text: str, source: str, folder: RunFolder) -> Setup:
    """Validate a configuration that belongs to a run. The run's copy stands for a file of attenuations."""

    def stored_curve(name: str) -> Curve:
        stored = folder.read_header()["settings"]["bench"].get("inputs") or {}
        if stored.get("attenuation_file") != name:
            return _attenuation_beside(folder.path, name)
        return restore(InputsConfig, stored).curve

    return Setup(parse_config(text, source, stored_curve), text, source, folder.path.absolute())


def _attenuation_beside(folder: Path, name: str) -> Curve:
    from cryocal.files.attenuation import read_attenuation

    return read_attenuation(folder / Path(name).expanduser())


def schema_of(kinds: Iterable[str]) -> dict[str, Any]:
    """Return the JSON Schema of a configuration with any of these kinds of experiment."""
    return configuration_schema({kind: found.Settings for kind in kinds if (found := experiment_class(kind))})


def load_config(path: Path) -> Config:
    return read_setup(path).config


def load_bench_alone(path: Path) -> Config:
    """Read only what is needed to switch a bench off, so that no mistake in the experiment can prevent that."""
    table = parse_table(read_config_text(path), str(path))
    table = {key: table[key] for key in ("bench", "simulator") if key in table} | {"experiment": _NO_EXPERIMENT}
    config = validate_config(table, ExperimentSettings, str(path))
    refuse(problems_in(config), str(path))
    return config


def parse_config(text: str, source: str, read_curve: Callable[[str], Curve] | None = None) -> Config:
    """Validate a configuration. Every mistake is reported under its key."""
    table = parse_table(text, source)
    config = validate_config(table, _settings_class(table, source), source)
    refuse(input_problems(config.bench.inputs), source)
    refuse([*problems_in(config), *experiment_of(config).problems()], source)
    if (inputs := config.bench.inputs) and (inputs.attenuation_file or inputs.attenuation_table):
        read_curve = read_curve or partial(_attenuation_beside, Path())
        inputs = inputs.with_curve(read_curve(inputs.attenuation_file) if inputs.attenuation_file else inputs.curve)
        inputs = inputs.typical_of(experiment_of(config).bands_hz())
        config = config.model_copy(update={"bench": config.bench.model_copy(update={"inputs": inputs})})
    return config


def _settings_class(table: Mapping[str, Any], source: str) -> type[ExperimentSettings]:
    if not isinstance(experiment := table.get("experiment"), dict):
        return ExperimentSettings  # validation then says what is wrong with it
    if isinstance(kind := experiment.get("kind"), str) and (found := experiment_class(kind)):
        settings: type[ExperimentSettings] = found.Settings
        return settings
    kinds = " or ".join(map(repr, known_kinds()))
    wrong = f"must be {kinds}, not {repr(kind)[:60]}. A lab's own experiment must be installed"
    refuse([("experiment.kind", f"is missing; use {kinds}" if kind is None else wrong)], source)
    raise AssertionError
