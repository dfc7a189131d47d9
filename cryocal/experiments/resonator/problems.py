"""Mistakes in a resonator experiment that show only when keys are compared."""

from collections.abc import Iterator

from cryocal.config.bench import BenchConfig
from cryocal.config.problems import Problem, shared
from cryocal.config.root import Config
from cryocal.config.validation.general import device_problems, power_problems
from cryocal.experiments.resonator.readout import Readout
from cryocal.experiments.resonator.settings import ResonatorSettings
from cryocal.units import frequency_text

_FEWEST_SCAN_POINTS = 101


def resonator_problems(settings: ResonatorSettings, config: Config) -> Iterator[Problem]:
    chips = {f"experiment.chips[{number}]": chip for number, chip in enumerate(settings.chips, 1)}
    yield from shared(((f"{key}.device", chip.device) for key, chip in chips.items()), "device")
    for key, chip in chips.items():
        yield from device_problems(f"{key}.device", chip.device, config.bench)
        listed = enumerate(chip.resonances_hz or [], 1)
        yield from shared(((f"{key}.resonances[{number}]", frequency_text(hz)) for number, hz in listed), "frequency")
    if settings.sweep.points < _FEWEST_SCAN_POINTS:
        yield "experiment.sweep.points", f"a scan for resonances needs at least {_FEWEST_SCAN_POINTS}"
    if settings.fit.sloping_background and settings.fit.varying_phi:
        yield "experiment.fit.varying_phi", "looks like a sloping background in the data; choose one of the two"
    if (adaptive := settings.adaptive) and not (adaptive.qi_error or adaptive.time_limit_s or adaptive.budget_s):
        yield "experiment.adaptive", "needs a qi_error, a time_limit or a budget, to say how long to average"
    if config.series and config.series.powers_dbm:
        yield "series.powers", "is not for resonators, which take their powers from experiment.power_sweep"
    yield from _readout(Readout.of(config))
    yield from _power_sweep(settings, config.bench, is_calibrated=config.calibration_method != "none")


def _readout(readout: Readout) -> Iterator[Problem]:
    settings = readout.settings
    if settings.trace not in settings.sweep.parameters:
        yield "experiment.sweep.parameters", f'a {settings.geometry} needs S21. For S11, set geometry = "reflection"'
    is_transmitted = settings.trace in ("S21", "S12")
    if readout.method == ("sol" if is_transmitted else "thru"):
        yield "experiment.calibration", f"{readout.method!r} cannot correct {settings.trace}, which this run measures"
    if settings.fit.varying_phi and settings.geometry != "hanger":
        yield "experiment.fit.varying_phi", "is for a hanger only"
    if settings.fit.lossy_coupler and not (readout.is_erm or (readout.mode == "reflection" and readout.is_calibrated)):
        yield "experiment.fit.lossy_coupler", "needs a calibrated reflection, or a hanger with a two-port calibration"
    if settings.adaptive and not readout.is_erm:
        yield "experiment.adaptive", "needs a hanger with a two-port calibration"


def _power_sweep(settings: ResonatorSettings, bench: BenchConfig, *, is_calibrated: bool) -> Iterator[Problem]:
    sweep, attenuator = settings.power_sweep, bench.vna.attenuator
    yield from (too_high := list(power_problems("experiment.power_sweep.highest", sweep.highest_dbm, bench)))
    if sweep.lowest_dbm > sweep.highest_dbm:
        yield "experiment.power_sweep.lowest", f"is above the highest, {sweep.highest_dbm:g} dBm"
    elif attenuator is None:
        if is_calibrated:
            yield "bench.vna.attenuator", "is missing, and each range of it needs its own calibration"
    elif not too_high and (beyond := [dbm for dbm in sweep.powers_dbm if attenuator.setting_db(dbm) is None]):
        yield (
            "experiment.power_sweep",
            f"no setting of bench.vna.attenuator gives {beyond[0]:g} dBm. Powers are at the analyser, not at the chip",
        )
