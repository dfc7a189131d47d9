"""The calibrations that a stored run holds, and whether they belong to this bench."""

from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from cryocal.calibration.grids import Band
from cryocal.calibration.result import Correction
from cryocal.config.experiment import SweepConfig
from cryocal.config.restore import restore_to_compare
from cryocal.config.root import Config
from cryocal.config.standards import DefinedConfig, LineConfig, ReflectConfig, Standard
from cryocal.errors import CryocalError, InputError
from cryocal.plans.keys import CalibrationKey
from cryocal.plans.standards import standard_sweeps
from cryocal.runs.calibration import read_calibration, standard_names
from cryocal.store.folder import RunFolder
from cryocal.store.plan import read_plan
from cryocal.store.sweeps import read_run_sweep
from cryocal.sweep import Sweep, SweepInfo
from cryocal.units import bands_text

_SAME_TEMPERATURE = 0.02  # relative


@dataclass(frozen=True)
class StoredCalibration:
    """One whole set of standards in a run folder."""

    folder: RunFolder
    config: Config
    """The configuration of that run."""
    key: CalibrationKey
    names: dict[str, str]
    """The name of each standard's sweep."""
    sweep: SweepConfig
    info: SweepInfo
    """Metadata of the sweep of the first standard."""

    @property
    def attenuation_db(self) -> float:
        """The source attenuation as read back, or as requested if the driver did not report it."""
        reported_db = self.info.settings.source_attenuation_db
        return float((self.sweep.source_attenuation_db or 0) if reported_db is None else reported_db)

    @cached_property
    def correction(self) -> Correction:
        return read_calibration(self.folder, read_plan(self.folder), self.key, self.config)

    def is_usable(self, problems: list[str]) -> bool:
        """Whether it can be solved. If not, the reason is added to `problems`."""
        try:
            return self.correction is not None
        except CryocalError as error:
            problems.append(str(error))
            return False

    def standard(self, name: str) -> Sweep:
        return read_run_sweep(self.folder, self.names[name])


def calibrations_in(
    folder: RunFolder, config: Config, keys: Container[CalibrationKey] | None = None
) -> tuple[list[StoredCalibration], list[str]]:
    """Return the sets of standards that are whole and readable, and what is wrong with any that are damaged.

    `config` is the configuration of that run.
    """
    plan, standards = read_plan(folder), [each.name for each in config.standards]
    found, problems = [], []
    for key, sweep in standard_sweeps(plan.steps).items():
        if keys is not None and key not in keys:
            continue
        names = standard_names(plan, key)
        if set(names) != set(standards) or not all(folder.sweep_file(name).exists() for name in names.values()):
            continue
        try:
            infos = [read_run_sweep(folder, names[each]).info for each in standards]  # read whole, to find damage
        except CryocalError as error:
            problems.append(str(error))
            continue
        found.append(StoredCalibration(folder, config, key, names, sweep or config.experiment.sweep, infos[0]))
    return found, problems


def calibrations_for(
    config: Config, folder: RunFolder, bands_hz: Sequence[Band]
) -> tuple[list[StoredCalibration], list[str]]:
    """Return the run's calibrations in these bands, and any warnings. Raise unless it has one for this bench."""
    if config.calibration_method == "none":
        raise InputError(
            "The configuration measures no standards, so it has no calibration to check or reuse. "
            'That needs bench.standards, and an experiment.calibration other than "none".'
        )
    manifest = folder.read_header()
    try:
        stored = restore_to_compare(manifest["settings"], config)
        differences = list(_differences(stored, config, was_simulated=manifest["simulated"]))
        calibrations, problems = ([], []) if differences else calibrations_in(folder, stored)
    except InputError:
        raise
    except (KeyError, TypeError, AttributeError, ValueError) as error:
        raise folder.damaged(error) from error
    if differences:
        raise InputError(f"{folder.path} is from another bench: {'; '.join(differences)}. Give a run from this one.")
    if not calibrations:
        advice = " ".join(problems) or "Finish it with `cryocal resume`, or give another run."
        raise InputError(f"{folder.path} has no whole set of standards. {advice}")
    if not (in_band := [each for each in calibrations if _is_in_band(config, each.sweep, bands_hz)]):
        calibrated = bands_text(sorted({each.sweep.band_hz for each in calibrations}))
        raise InputError(
            f"{folder.path} is from another band: it is calibrated for {calibrated}, and the "
            f"configuration is for {bands_text(bands_hz)}. Give a run of this band."
        )
    return in_band, problems


def by_preference(calibrations: list[StoredCalibration], temperature_k: float | None) -> list[StoredCalibration]:
    """Sort by nearness to the temperature. Among those that are equally near, the latest comes first."""

    def distance_k(calibration: StoredCalibration) -> float:
        then_k = calibration.info.temperature_k
        return abs(then_k - temperature_k) if then_k and temperature_k else float("inf")

    near_k = min(map(distance_k, calibrations), default=0.0) + _SAME_TEMPERATURE * (temperature_k or 0)
    latest_first = calibrations[::-1]  # the plan is in the order measured, whatever the PC's clock did
    return sorted(latest_first, key=lambda calibration: max(distance_k(calibration), near_k))


def _is_in_band(config: Config, sweep: SweepConfig, bands_hz: Sequence[Band]) -> bool:
    if config.experiment.grid == "exact":
        return sweep.band_hz in bands_hz
    return any(low_hz <= sweep.stop_hz and sweep.start_hz <= high_hz for low_hz, high_hz in bands_hz)


def _differences(stored: Config, config: Config, *, was_simulated: bool) -> Iterator[str]:
    if was_simulated != config.is_simulated:
        yield "one is simulated and the other real"
        return
    then, now = (_bench_identity(each, simulated=was_simulated) for each in (stored, config))
    for key in then | now:
        if then.get(key) != now.get(key):
            yield f"{key} was {then.get(key, 'absent')}, and is {now.get(key, 'absent')}"


def _bench_identity(config: Config, *, simulated: bool) -> dict[str, object]:
    """Return what makes a bench the same bench. Addresses, limits, bias and devices may change."""
    bench, test_set = config.bench, "absent"
    if (split := bench.vna.test_set) is not None:
        test_set = " ".join([*split.receivers, *split.references, split.reference_path or ""]).strip()
    pump, attenuator = bench.pump, bench.attenuator
    identity: dict[str, object] = {
        "experiment.kind": config.experiment.kind,
        "experiment.sweep.parameters": " ".join(config.method.parameters),
        "bench.vna.test_set": test_set,
        "bench.vna.switch_terms": str(bench.vna.switch_terms).lower(),
        "bench.switches.channels": list(bench.switches.outputs) if bench.switches else "absent",
        "bench.switches.ports": list(bench.switches.ports) if bench.switches else "absent",
        "bench.switches.second_on_way": (bench.switches and bench.switches.second_on_way) or "absent",
        "the ports of bench.amplifiers": sorted(amplifier.port for amplifier in bench.amplifiers),
        "the ports of bench.manual_amplifiers": sorted(amplifier.port for amplifier in bench.manual_amplifiers),
        "bench.pump": f"{pump.frequency_hz / 1e9:.10g} GHz at {pump.power_dbm:g} dBm" if pump else "absent",
        "bench.attenuator": f"at {attenuator.attenuation_db:g} dB" if attenuator else "absent",
        "simulator.seed": config.simulator.seed if simulated else None,
    }
    described: dict[str, list[str]] = {}
    for standard in config.standards:
        described.setdefault(standard.key.partition("[")[0], []).append(_described(standard))
    return identity | {key: " and ".join(texts) for key, texts in described.items()}


def _described(standard: Standard) -> str:
    table, place = standard.table, f"on way {standard.way}"
    if isinstance(table, ReflectConfig):
        return f"{table.type} at {table.offset_m * 1e3:g} mm {place}"
    if isinstance(table, LineConfig):
        return f"{table.length_m * 1e3:g} mm {place}"
    return f"{table.name} {place}" if isinstance(table, DefinedConfig) else place
