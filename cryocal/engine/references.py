"""The calibrations that a stored run holds, and whether they belong to this bench."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from cryocal.bench.ownership import model_and_serial
from cryocal.calibration.result import Correction
from cryocal.config.experiment import ResonatorExperiment, SweepConfig
from cryocal.config.root import Config
from cryocal.engine.rules import time_s
from cryocal.errors import CryocalError, InputError
from cryocal.plans.steps import Measure, plan_from
from cryocal.run_calibration import read_calibration, standard_names
from cryocal.store.folder import RunFolder
from cryocal.store.hdf5 import read_sweep
from cryocal.sweep import Sweep
from cryocal.units import bands_text

_SAME_TEMPERATURE = 0.02


@dataclass(frozen=True)
class Reference:
    """One whole set of standards."""

    folder: RunFolder
    settings: Mapping[str, Any]
    """The run's, as in run.json."""
    label: str
    names: dict[str, str]
    """Of each standard's sweep."""
    sweep: SweepConfig
    metadata: Mapping[str, Any]
    """The thru's."""

    @property
    def band(self) -> str:
        return band_of(self.label)

    @property
    def attenuation_db(self) -> float:
        return float(self.metadata["settings"]["source_attenuation_db"])

    @cached_property
    def correction(self) -> Correction:
        return read_calibration(self.folder, list(self.names.values()), self.settings)

    def is_usable(self, problems: list[str]) -> bool:
        """Whether it can be solved. If not, the reason is added to `problems`."""
        try:
            return self.correction is not None
        except CryocalError as error:
            problems.append(str(error))
            return False

    def standard(self, name: str) -> Sweep:
        return read_sweep(self.folder.sweep_file(self.names[name]))


def band_of(label: str) -> str:
    """The resonator that a label is for, in whatever range, condition or repeat. A cavity's band has no name."""
    return match[0] if (match := re.search(r"way\d+_r\d+", label)) else ""


def seconds(metadata: Mapping[str, Any]) -> float:
    return time_s(metadata["time"])


def references_in(folder: RunFolder, labels: list[str] | None = None) -> tuple[list[Reference], list[str]]:
    """Those whose standards are all measured and readable, and what is wrong with any that are damaged."""
    manifest, found, problems = folder.read_manifest(), [], []
    steps, settings = plan_from(manifest).steps, manifest["settings"]
    own_sweep = SweepConfig.model_construct(**settings["experiment"]["sweep"])
    lines = range(1, len(settings["bench"]["standards"]["lines"]) + 1)
    standards = ["thru", "reflect", *(f"line_{number}" for number in lines)]
    for thru in (step for step in steps if isinstance(step, Measure) and step.role == "thru"):
        if (label := thru.calibration) is None or (labels is not None and label not in labels):
            continue
        names = standard_names(steps, label)
        if len(names) != len(standards) or not all(folder.sweep_file(name).exists() for name in names):
            continue
        try:
            metadata = [read_sweep(folder.sweep_file(name)).metadata for name in names]
        except CryocalError as error:
            problems.append(str(error))
            continue
        by_standard = dict(zip(standards, names, strict=True))
        found.append(Reference(folder, settings, label, by_standard, thru.sweep or own_sweep, metadata[0]))
    return found, problems


def references_for(config: Config, folder: RunFolder, *, simulated: bool) -> tuple[list[Reference], list[str]]:
    """Raises unless the run has a calibration of this bench. Touches no instrument."""
    manifest = folder.read_manifest()
    try:
        differences = list(_differences(manifest, config, simulated=simulated))
        model_and_serial(manifest["instruments"]["vna"]), time_s(manifest["created"])  # needed later
        references, problems = references_in(folder)
    except (KeyError, TypeError, AttributeError, ValueError) as error:
        raise InputError(f"{folder.manifest_file} is damaged ({error!r}). Restore it from a copy.") from error
    if differences:
        raise InputError(f"{folder.path} is from another bench: {'; '.join(differences)}. Give a run from this one.")
    if not references:
        advice = " ".join(problems) or "Finish it with `cryocal resume`, or give another run."
        raise InputError(f"{folder.path} has no whole set of standards. {advice}")
    return references, problems


def in_band(config: Config, references: list[Reference]) -> list[Reference]:
    """Raises if there is none."""
    if found := [each for each in references if _is_in_band(config, each.sweep)]:
        return found
    bands_hz = sorted({(each.sweep.start_hz, each.sweep.stop_hz) for each in references})
    raise InputError(
        f"{references[0].folder.path} is from another band: it is calibrated for {bands_text(bands_hz)}, and the "
        f"configuration is for {bands_text(_wanted_hz(config))}. Give a run of this band."
    )


def require_same_analyser(folder: RunFolder, identity: str) -> None:
    if model_and_serial(before := folder.read_manifest()["instruments"]["vna"]) != model_and_serial(identity):
        raise InputError(
            f"{folder.path} is from another bench: its analyser was {before!r}, and this is {identity!r}. "
            "Give a run from this one."
        )


def by_preference(references: list[Reference], temperature_k: float | None) -> list[Reference]:
    """Those nearest the temperature first, and among equals the latest."""

    def distance_k(reference: Reference) -> float:
        then_k = reference.metadata.get("temperature_k")
        return abs(then_k - temperature_k) if then_k and temperature_k else float("inf")

    near_k = min(map(distance_k, references), default=0.0) + _SAME_TEMPERATURE * (temperature_k or 0)
    latest_first = references[::-1]  # the plan is in the order measured, whatever the PC's clock did
    return sorted(latest_first, key=lambda reference: max(distance_k(reference), near_k))


def _wanted_hz(config: Config) -> list[tuple[float, float]]:
    """Where a run of this configuration looks."""
    experiment = config.experiment
    whole = [(experiment.sweep.start_hz, experiment.sweep.stop_hz)]
    if not isinstance(experiment, ResonatorExperiment):
        return whole
    half_hz = experiment.search.window_hz / 2
    listed = [(hz - half_hz, hz + half_hz) for chip in experiment.chips for hz in chip.resonances_hz or ()]
    return listed + whole * (not all(chip.resonances_hz for chip in experiment.chips))


def _is_in_band(config: Config, sweep: SweepConfig) -> bool:
    if isinstance(config.experiment, ResonatorExperiment):
        return any(low_hz <= sweep.stop_hz and sweep.start_hz <= high_hz for low_hz, high_hz in _wanted_hz(config))
    return _wanted_hz(config) == [(sweep.start_hz, sweep.stop_hz)]


def _differences(manifest: Mapping[str, Any], config: Config, *, simulated: bool) -> Iterator[str]:
    if manifest["simulated"] != simulated:
        yield "one is simulated and the other real"
        return
    then, now = (_make_up(each, simulated=simulated) for each in (manifest["settings"], config.model_dump()))
    yield from (f"{key} was {then[key]}, and is {now[key]}" for key in then if then[key] != now[key])


def _make_up(settings: Mapping[str, Any], *, simulated: bool) -> dict[str, object]:
    """What makes a bench the same bench. Addresses, limits, bias and devices may change."""
    bench, standards = settings["bench"], settings["bench"]["standards"]
    reflect, test_set = standards["reflect"], bench["vna"].get("test_set")
    lines = (f"{line['length_m'] * 1e3:g} mm on way {line['way']}" for line in standards["lines"])
    return {
        "experiment.kind": settings["experiment"]["kind"],
        "bench.vna.test_set": " ".join(
            [*test_set["receivers"], *test_set["references"], test_set["reference_path"] or ""]
        ).strip()
        if test_set
        else "absent",
        "bench.vna.switch_terms": str(bench["vna"]["switch_terms"]).lower(),
        "bench.switches.channels": bench["switches"].get("channels") or [1, 2],
        "the ports of bench.amplifiers": sorted(amplifier["port"] for amplifier in bench["amplifiers"]),
        "bench.standards.thru": f"on way {standards['thru']['way']}",
        "bench.standards.reflect": f"{reflect['type']} at {reflect['offset_m'] * 1e3:g} mm on way {reflect['way']}",
        "bench.standards.lines": " and ".join(lines),
        "simulator.seed": settings["simulator"]["seed"] if simulated else None,
    }
