"""How long the run would take with each way of measuring that the bench allows, for the precision that is asked."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from cryocal.config.root import Config
from cryocal.config.validation.general import problems_in
from cryocal.experiments.resonator.adaptive.budget import EFFICIENCY, TimeSharing, assumed_need_mw_s
from cryocal.experiments.resonator.earlier import Earlier
from cryocal.experiments.resonator.plan import RunPlanner
from cryocal.experiments.resonator.problems import resonator_problems
from cryocal.experiments.resonator.readout import Readout
from cryocal.experiments.resonator.settings import ResonatorSettings
from cryocal.plans.cost import cost_of, sweep_s
from cryocal.plans.steps import Adapt

_NO_TIME_LIMIT_S = 3.6e6


def strategies_of(settings: ResonatorSettings, config: Config, earlier: Earlier) -> list[dict[str, Any]]:
    """Return the strategies, the fastest first. Time limits, budgets and repeats are left out of the comparison."""
    strategies = []
    for variant in _variants(settings, config):
        readout, plan = Readout.of(variant), RunPlanner(variant, earlier).whole_plan()
        sharing, need_mw_s = TimeSharing.of(readout), assumed_need_mw_s(readout, config.bench)
        goals = {step.name: step.goal for step in plan.steps if isinstance(step, Adapt)}
        sweeps = [(step, step.sweep) for step in plan.measures if step.resonator and step.sweep]
        fixed_s = cost_of(plan.steps, variant).duration_s - sum(sweep_s(sweep) for _, sweep in sweeps)
        method = "no calibration" if readout.method == "none" else readout.method
        name = f"{'ERM' if readout.is_erm else settings.trace} with {method}"
        ranges = len({(step.resonator, step.condition, sweep.source_attenuation_db) for step, sweep in sweeps})
        kinds = {"adaptive": (1.0, 0.0 if readout.is_erm else ranges * sharing.shortest_s)}
        if not readout.is_erm:
            kinds["even"] = (EFFICIENCY * even_time_ratio(settings, readout.depth), 0.0)
        for kind, (ratio, extra_s) in kinds.items():
            errors = [TimeSharing.of(readout, goals[step.name]).error([], None) for step, _ in sweeps]
            needs_s = [ratio * sharing.need_s(need_mw_s, sweep.power_dbm) for _, sweep in sweeps]
            duration_s = fixed_s + extra_s + sum(map(sharing.duration_s, needs_s, errors))
            strategies.append(
                {
                    "name": f"{kind} {name}",
                    "calibration": readout.method,
                    "adaptive": kind == "adaptive",
                    "configured": kind == "adaptive" and readout.method == config.calibration_method,
                    "duration_s": round(duration_s, 1),
                }
            )
    return sorted(strategies, key=lambda each: each["duration_s"])


def _variants(settings: ResonatorSettings, config: Config) -> Iterator[Config]:
    """Yield the configuration with each calibration that it could have. Only a hanger's Qi can do without one."""
    assert settings.adaptive is not None
    adaptive = settings.adaptive.model_copy(update={"time_limit_s": _NO_TIME_LIMIT_S, "budget_s": None})
    given = {name: value for name, value in settings.sweep if name != "parameters"}
    methods: set[str] = set()
    for calibration in (
        (settings.calibration, None, "none") if settings.geometry == "hanger" else (settings.calibration,)
    ):
        sweep = type(settings.sweep).model_construct(**given) if methods else settings.sweep
        own = settings.model_copy(
            update={"calibration": calibration, "adaptive": adaptive, "repeats": None, "sweep": sweep}
        )
        variant = config.model_copy(update={"experiment": own})
        if variant.calibration_method not in methods and not [*problems_in(variant), *resonator_problems(own, variant)]:
            methods.add(variant.calibration_method)
            yield variant


def even_time_ratio(settings: ResonatorSettings, depth: int) -> float:
    """Return how much longer an even sweep with a free fit takes than one with all else known, on resonance.

    This is the ratio of their Cramér-Rao bounds, at the assumed Qi and Qc. Frequencies are in linewidths.
    """
    assert settings.adaptive is not None
    assumed, half = settings.adaptive.assumed, settings.power_sweep.linewidths / 2
    x, coupling = np.linspace(-half, half, 401), depth * assumed.qi / (assumed.qi + assumed.qc)
    shape = 1 / (1 + 2j * x)
    s, by_loss = 1 - coupling * shape, coupling * shape**2
    jacobian = np.array([by_loss, by_loss - depth * shape, 1j * by_loss, 1j * shape, s, 1j * s, 1j * x * s]).view(float)
    return float(np.linalg.inv(jacobian @ jacobian.T / len(x))[0, 0] * coupling**2)
