"""What `cryocal plan` says of a resonator run."""

import math
from dataclasses import replace
from typing import Any

from cryocal.config.root import Config
from cryocal.experiments.resonator.adaptive.budget import TimeSharing, assumed_need_mw_s, attenuation_db
from cryocal.experiments.resonator.earlier import assuming, earlier_in
from cryocal.experiments.resonator.readout import Readout
from cryocal.experiments.resonator.repeats import expected_repeats
from cryocal.experiments.resonator.settings import AdaptiveConfig, falling
from cryocal.experiments.resonator.strategies import strategies_of
from cryocal.experiments.results import Forecast
from cryocal.plans.steps import Adapt, Plan
from cryocal.units import bands_text, duration_text


def forecast_of(config: Config, plan: Plan) -> Forecast:
    readout, earlier = Readout.of(config), earlier_in(plan)
    readout = replace(readout, settings=(settings := assuming(readout.settings, earlier)))
    measures, scan = plan.measures, settings.sweep
    planned_dbm = [step.sweep.power_dbm for step in measures if step.resonator and step.sweep]
    powers_dbm = falling(planned_dbm) or settings.power_sweep.falling_dbm
    at_chip = "no bench.inputs.attenuation, so no photon number"
    if (inputs := config.bench.inputs) is not None:
        added_db = max((config.series and config.series.attenuations_db) or [config.bench.attenuator_db])
        at_chip = f"down to {powers_dbm[-1] - inputs.attenuation_db - added_db:g} dBm at the chip"
        edges_hz = [hz for step in measures if step.resonator and step.sweep for hz in step.sweep.band_hz]
        if any(inputs.db_at(hz) is None for hz in edges_hz):
            at_chip += f"; no photon number outside {bands_text([(inputs.curve[0][0], inputs.curve[-1][0])])}"
    ranges_db = sorted({step.sweep.source_attenuation_db or 0 for step in measures if step.resonator and step.sweep})
    resonators = len({step.resonator for step in measures} - {None})
    rows = {"Sweeps": str(len(measures)), "Resonators": str(resonators)}
    if earlier:
        rows["Resonators"] += f", starting from {settings.search.start_from}"
    elif settings.is_scanned:
        rows["Resonators"] += ", by experiment.search.expected; the rest follows from how many are found"
        scans = [step for step in measures if step.role == "scan" and step.condition == measures[0].condition]
        points = sum((step.sweep or scan).points for step in scans) // sum(
            not chip.resonances_hz for chip in settings.chips
        )
        rows["Scan"] = f"{points} points, {bands_text([scan.band_hz])}, {scan.power_dbm:g} dBm"
    rows["Powers"] = f"{len(powers_dbm)} from {powers_dbm[0]:g} to {powers_dbm[-1]:g} dBm; {at_chip}"
    if config.calibration_method != "none":
        rows["Attenuator"] = f"{', '.join(f'{db:g}' for db in ranges_db)} dB, each with its own calibration"
    keys: dict[str, Any] = {}
    if settings.repeats and (expected := expected_repeats(settings.repeats, plan)):
        keys["repeats"] = expected
        rows["Repeats"] = f"about {expected} on each chip, with the first. Sweeps, steps and disk count only two"
    if settings.adaptive:
        keys["adaptive"] = _precision(readout, settings.adaptive, config, plan, powers_dbm, resonators)
        rows |= _precision_rows(keys["adaptive"], settings.adaptive, config)
    if settings.adaptive and settings.adaptive.qi_error and resonators:
        keys["strategies"] = strategies = strategies_of(settings, config, earlier)
        keys["fastest"] = strategies[0]["name"]
        rows |= _strategy_rows(strategies, settings.adaptive.qi_error)
    return Forecast(rows, keys)


def _strategy_rows(strategies: list[dict[str, Any]], qi_error: float) -> dict[str, str]:
    fastest, *others = strategies
    how = f'set experiment.calibration = "{fastest["calibration"]}"'
    if fastest["configured"]:
        how = "as configured"
    elif not fastest["adaptive"]:
        how += " and remove experiment.adaptive"
    rows = {"Fastest": f"for {100 * qi_error:g}%, {fastest['name']}, in {duration_text(fastest['duration_s'])}: {how}"}
    if others:
        rows["Slower"] = "; ".join(f"{each['name']}, {duration_text(each['duration_s'])}" for each in others)
    return rows


def _precision(
    readout: Readout, adaptive: AdaptiveConfig, config: Config, plan: Plan, powers_dbm: list[float], resonators: int
) -> dict[str, Any]:
    sharing, need_mw_s = TimeSharing.of(readout), assumed_need_mw_s(readout, config.bench)
    needs_s = {dbm: sharing.need_s(need_mw_s, dbm) for dbm in powers_dbm}
    allowance_s = next((step.allowance_s for step in plan.steps if isinstance(step, Adapt)), None)
    aim = sharing.error([*needs_s.values()] * resonators, allowance_s)
    powers = []
    for power_dbm, need_s in needs_s.items():
        duration_s = sharing.duration_s(need_s, aim)
        error = float(f"{math.sqrt(need_s / duration_s):.3g}")
        powers.append({"power_dbm": power_dbm, "duration_s": round(duration_s, 1), "qi_error": error})
    assumed = adaptive.assumed.model_dump() | {"attenuation_db": attenuation_db(config.bench)}
    return {"qi_error": max(each["qi_error"] for each in powers), "assumed": assumed, "powers": powers}


def _precision_rows(forecast: dict[str, Any], adaptive: AdaptiveConfig, config: Config) -> dict[str, str]:
    lowest, assumed, asked, rows = forecast["powers"][-1], forecast["assumed"], adaptive.qi_error, {}
    precision = (
        f"Qi to about {100 * lowest['qi_error']:.2g}% at {lowest['power_dbm']:g} dBm, "
        f"in {duration_text(lowest['duration_s'])} for each resonator"
    )
    if asked and (missed := [each["power_dbm"] for each in forecast["powers"] if each["qi_error"] > asked]):
        precision += f"; time runs out before {100 * asked:g}% from {missed[0]:g} dBm down"
    else:
        precision += ", and as well or better above it"
    if adaptive.budget_s:
        each = " at each condition" if config.series else ""
        rows["Budget"] = f"{duration_text(adaptive.budget_s)}{each}, without waits, checks and new standards"
    inputs = "" if config.bench.inputs else f", behind {assumed['attenuation_db']:g} dB"
    return rows | {
        "Precision": f"{precision} (one standard deviation, from noise)",
        "Assuming": f"{assumed['noise_temperature_k']:g} K of noise at the chip{inputs}, Qi = {assumed['qi']:.3g} "
        f"and Qc = {assumed['qc']:.3g}; set these in experiment.adaptive.assumed",
    }
