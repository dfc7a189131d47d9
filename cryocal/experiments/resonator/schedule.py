"""The powers and the precision of each resonator, and the range of the source for each power."""

import math
from dataclasses import dataclass, replace

from cryocal.config.conditions import BASE_K
from cryocal.experiments.resonator.readout import Readout
from cryocal.experiments.resonator.search import listed_matches
from cryocal.experiments.resonator.settings import ChipConfig, ResonatorSettings, falling


@dataclass(frozen=True)
class Schedule:
    powers_dbm: list[float]
    """From high to low. It is empty for a resonator that is skipped."""
    qi_error: float | None = None
    """The precision, if it is not that of `[experiment.adaptive]`."""


def schedules_of(
    settings: ResonatorSettings, chip: ChipConfig, found_hz: list[float], temperature_k: float | None
) -> list[Schedule]:
    """Return the schedule of each resonance of a chip. Of the overrides that apply, the last one wins."""
    schedules = [Schedule(settings.power_sweep.falling_dbm)] * len(found_hz)
    for override in settings.overrides:
        is_here = any(math.isclose(level_k, temperature_k or BASE_K) for level_k in override.temperatures_k or ())
        if override.device not in (None, chip.device) or (override.temperatures_k and not is_here):
            continue
        for index in _named(settings, chip, found_hz, override.near_hz):
            powers_dbm = [] if override.skip else falling(override.powers_dbm or schedules[index].powers_dbm)
            schedules[index] = replace(
                schedules[index], powers_dbm=powers_dbm, qi_error=override.qi_error or schedules[index].qi_error
            )
    return schedules


def _named(settings: ResonatorSettings, chip: ChipConfig, found_hz: list[float], near_hz: float | None) -> list[int]:
    """Return the resonances that an override is for. On a chip with a list, `near_hz` picks from that list."""
    if near_hz is None or not found_hz:
        return list(range(len(found_hz)))
    places_hz = chip.resonances_hz or found_hz
    nearest = min(range(len(places_hz)), key=lambda index: abs(places_hz[index] - near_hz))
    index = listed_matches(settings, places_hz, found_hz)[nearest] if chip.resonances_hz else nearest
    return [] if index is None else [index]


def ranges_db(readout: Readout, powers_dbm: list[float]) -> dict[float, float | None]:
    """Return the attenuator's setting for each power. None leaves the choice to the analyser.

    Adaptive sweeps of one trace measure each range's gain at its top, so they put weak sweeps low in their range.
    """
    if (attenuator := readout.attenuator) is None:
        return dict.fromkeys(powers_dbm)
    if readout.is_erm or readout.settings.adaptive is None:
        return dict(attenuator.settings_db(falling(powers_dbm)))
    settings_db: dict[float, float | None] = {}
    setting_db = None
    for power_dbm in sorted(powers_dbm):
        if setting_db is None or not attenuator.reaches(setting_db, power_dbm):
            steps = math.ceil(round((attenuator.lowest_level_dbm - power_dbm) / attenuator.step_db, 6))
            setting_db = max(steps, 0) * attenuator.step_db
        settings_db[power_dbm] = setting_db
    return settings_db
