"""What `cryocal plan` says of adaptive sweeps."""

import math
from typing import Any

from cryocal.config.root import Config
from cryocal.plans.budget import Sharing, assumed_need_mw_s, attenuation_db
from cryocal.plans.experiment import plan_of
from cryocal.plans.steps import Adapt, Measure
from cryocal.units import duration_text


def forecast_json(config: Config) -> dict[str, Any]:
    experiment = config.experiment
    if experiment.kind != "resonator" or (adaptive := experiment.adaptive) is None:
        return {}
    steps = plan_of(config).steps
    measures = [step for step in steps if isinstance(step, Measure) and step.role == "power" and step.sweep]
    sharing, need_mw_s = Sharing.of(adaptive, experiment.power_sweep), assumed_need_mw_s(adaptive, config.bench)
    needs_s = {dbm: sharing.need_s(need_mw_s, dbm) for dbm in experiment.power_sweep.powers_dbm}
    resonators = len({step.resonator for step in measures})
    allowance_s = next((step.allowance_s for step in steps if isinstance(step, Adapt)), None)
    aim = sharing.error([*needs_s.values()] * resonators, allowance_s)
    powers = []
    for power_dbm, need_s in needs_s.items():
        duration_s = sharing.duration_s(need_s, aim)
        error = float(f"{math.sqrt(need_s / duration_s):.3g}")
        powers.append({"power_dbm": power_dbm, "duration_s": round(duration_s, 1), "qi_error": error})
    assumed = adaptive.assumed.model_dump() | {"attenuation_db": attenuation_db(config.bench)}
    worst = max(each["qi_error"] for each in powers)
    return {"adaptive": {"qi_error": worst, "assumed": assumed, "powers": powers}}


def forecast_rows(config: Config) -> dict[str, str]:
    if (forecast := forecast_json(config).get("adaptive")) is None:
        return {}
    assert config.experiment.kind == "resonator"
    assert config.experiment.adaptive is not None
    lowest, assumed, asked = forecast["powers"][-1], forecast["assumed"], config.experiment.adaptive.qi_error
    precision = (
        f"Qi to about {100 * lowest['qi_error']:.2g}% at {lowest['power_dbm']:g} dBm, "
        f"in {duration_text(lowest['duration_s'])} for each resonator"
    )
    if missed := [each["power_dbm"] for each in forecast["powers"] if asked and each["qi_error"] > asked]:
        precision += f"; time runs out before {100 * (asked or 0):g}% from {missed[0]:g} dBm down"
    else:
        precision += ", and as well or better above it"
    inputs = "" if config.bench.inputs else f", behind {assumed['attenuation_db']:g} dB"
    budget_s = config.experiment.adaptive.budget_s
    each = " at each condition" * (config.series is not None)
    return {
        **({"Budget": f"{duration_text(budget_s)}{each}, without waits, checks and new standards"} if budget_s else {}),
        "Precision": f"{precision} (one standard deviation, from noise)",
        "Assuming": f"{assumed['noise_temperature_k']:g} K of noise at the chip{inputs}, Qi = {assumed['qi']:.3g} "
        f"and Qc = {assumed['qc']:.3g}; set these in experiment.adaptive.assumed",
    }
