"""Refusing a plan that cannot be carried out or stored. A lab's own experiment may return anything."""

from cryocal.config.root import Config
from cryocal.config.validation.general import sweep_problems
from cryocal.errors import InputError
from cryocal.plans.records import FILE_NAME
from cryocal.plans.standards import standard_sweeps
from cryocal.plans.steps import Home, Measure, Plan, Select, Step, Turn


def require_valid(plan: Plan, config: Config) -> None:
    if (problem := _first_problem(plan, config)) is not None:
        raise InputError(f"The plan of the experiment {config.experiment.kind!r} cannot be used: {problem}.")


def _first_problem(plan: Plan, config: Config) -> str | None:
    bench, names, path = config.bench, set[str](), None
    paths, keys = [*bench.standard_ways, *(device.name for device in bench.devices)], standard_sweeps(plan.steps)
    for step in plan.steps:
        if not isinstance(step, Step):
            return f"{repr(step)[:60]} is not a step"
        if isinstance(step, Select) and (path := step.path) not in paths:
            return f"it selects {path!r}, and the bench has only {', '.join(paths)}"
        if isinstance(step, Home | Turn) and bench.perturber is None:
            return "it moves the perturber, and the configuration has no bench.perturber"
        if isinstance(step, Turn) and bench.perturber and bench.perturber.position_deg(step.angle_deg) is None:
            return f"the angle {step.angle_deg:g} deg lies outside the travel of bench.perturber"
        if not isinstance(step, Measure):
            continue
        sweep = step.sweep or config.experiment.sweep
        if path is None:
            return f"the sweep {step.name} comes before any Select step"
        if not FILE_NAME.fullmatch(step.name):
            return f"{step.name[:60]!r} cannot name a file. Use letters, digits, and the signs _ . + -"
        if step.name.lower() in names:  # some file systems ignore letter case
            return f"two sweeps are called {step.name}"
        names.add(step.name.lower())
        if step.calibration is not None and step.calibration not in keys:
            return f"no standards have the calibration key of {step.name}"
        if step.is_standard and tuple(sweep.parameters) != config.method.parameters:
            needed = "all four S-parameters" if config.method.is_two_port else f"{config.method.parameters[0]} alone"
            return f"the standard {step.name} needs {needed}"
        only_port_1 = bench.attenuator is not None and len(bench.attenuator.channels) == 1
        if bench.inputs and only_port_1 and step.is_device and any(name.endswith("2") for name in sweep.parameters):
            return (
                f"the sweep {step.name} drives port 2, which has no attenuator, so the ports would give the chip "
                "different powers. Add a channel for port 2 to bench.attenuator.channels"
            )
        for key, message in sweep_problems(sweep, bench):
            return f"in the sweep {step.name}, the {key} of {message}"
    return None if names else "it has no sweep"
