"""The experiment of Yeh and Anlage: each standard once, then the cavity at each angle."""

from cryocal.config.root import Config
from cryocal.plans.steps import Home, Measure, Role, Select, Step, Turn


def plan_cavity(config: Config) -> list[Step]:
    bench, realizations = config.bench, config.experiment.realizations
    # Homing comes first, so that a dead motor costs no pulses and no calibration time.
    steps: list[Step] = [] if realizations is None else [Home()]
    roles: dict[str, Role] = {"thru": "thru", "reflect": "reflect"}
    for name in bench.standards.ways:
        switch_terms = name == "thru" and bench.vna.switch_terms
        steps += [Select(name), Measure(name, roles.get(name, "line"), switch_terms)]
    steps.append(Select(config.experiment.device))
    if realizations is None:
        return [*steps, Measure("realization_000", "realization")]
    for index, angle_deg in enumerate(realizations.angles_deg):
        steps += [Turn(angle_deg), Measure(f"realization_{index:03d}", "realization")]
    return steps
