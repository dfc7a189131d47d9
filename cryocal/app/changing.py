"""What a request changes in a run's settings and plan. Each change passes the checks of a new run."""

import re
from typing import Any

import tomlkit

from cryocal.app.configuration import Setup, read_setup, setup_in_run
from cryocal.app.opening import stored_experiment
from cryocal.config.load import read_config_text
from cryocal.config.root import Config
from cryocal.disk import write_whole
from cryocal.engine.resumption import changed_keys, may_change_on_resume, require_same_simulation
from cryocal.engine.steering import Change
from cryocal.errors import InputError
from cryocal.plans.cost import cost_of
from cryocal.plans.extending import with_settings_written_out
from cryocal.plans.skipping import skippable, without_skipped
from cryocal.plans.steps import Plan
from cryocal.plans.validity import require_valid
from cryocal.store.folder import RunFolder
from cryocal.store.requests import Request
from cryocal.store.writer import require_room
from cryocal.units import duration_text

# Besides what `resume` accepts and what the experiment allows. A whole table is named only if it is new or gone.
_MAY_GROW = re.compile(
    r"series(\.(?!hook).*|\.hook\.values.*)?|fridge|bench\.(devices.*|vna\.max_power|thermometer(\.heater.*)?)"
)


def decide(request: Request, folder: RunFolder, plan: Plan, done: set[int]) -> Change:
    """Return the change that a request asks for, or raise `InputError`."""
    if request.action == "extend":
        path = folder.path / request.value
        return extension(folder, setup_in_run(read_config_text(path), str(path), folder), plan)
    setup = read_setup(folder.latest_config_file)
    if request.action == "skip":
        return _skipping(request.value, setup, folder, plan, done)
    return _with_precision(request.value, setup, folder, plan)


def _skipping(name: str, setup: Setup, folder: RunFolder, plan: Plan, done: set[int]) -> Change:
    known = skippable(plan, done)
    matches = [name] if name in known else [each for each in known if each.endswith(f"_{name}")]
    if len(matches) != 1:
        raise InputError(f"{name!r} is not one of those that are still to be measured: {', '.join(known) or 'none'}.")
    skipped = [*folder.read_header().get("skipped", []), *matches]
    text = f"{matches[0]} is skipped from here on, as was asked."
    plan = without_skipped(plan, done, skipped)
    return Change(text, setup.experiment, setup.text, plan, {"skipped": skipped})


def _with_precision(precision: str, setup: Setup, folder: RunFolder, plan: Plan) -> Change:
    if (key := setup.experiment.precision_key()) is None:
        raise InputError(f"The run in {folder.path} does not average to a precision, so it has none to change.")
    document = tomlkit.parse(setup.text)
    table: Any = document
    *tables, last = key.split(".")
    for name in tables:
        table = table[name]
    table[last] = precision
    changed = setup_in_run(tomlkit.dumps(document), "The new precision", folder)
    return Change(f"{key} is {precision} from here on, as was asked.", changed.experiment, changed.text, plan)


def require_extension(folder: RunFolder, setup: Setup) -> None:
    """Refuse a configuration whose sweeps could not stand in one table with those of the run."""
    then, now = stored_experiment(folder).config, setup.config
    require_same_simulation(folder, simulated=now.is_simulated)
    new_devices = {f"simulator.devices.{each.name}" for each in now.bench.devices if each not in then.bench.devices}

    def is_allowed(key: str) -> bool:
        if key.startswith("experiment."):
            return setup.experiment.may_be_extended_in(key.removeprefix("experiment."))
        return may_change_on_resume(key) or key in new_devices or _MAY_GROW.fullmatch(key) is not None

    if refused := [key for key in changed_keys(folder, now) if not is_allowed(key)]:
        raise InputError(
            f"{setup.source} differs from the run in {', '.join(refused[:8])}, which an extension cannot change. "
            f"Start from a copy of {folder.latest_config_file}, or start a new run."
        )
    if lost := [each.name for each in then.bench.devices if each not in now.bench.devices]:
        raise InputError(f"{setup.source} must keep {', '.join(lost)} in bench.devices, on the same way.")
    if then.series and not now.series:
        raise InputError(f"{setup.source} has no [series], and the run has. Name the conditions to measure at.")
    if _has_hook(now) != _has_hook(then):
        raise InputError(f"{setup.source} cannot add or remove series.hook. Start a new run.")


def _has_hook(config: Config) -> bool:
    return config.series is not None and config.series.hook is not None


def extension(folder: RunFolder, setup: Setup, plan: Plan) -> Change:
    """Return the change that adds a configuration's new sweeps after a plan that has been carried out."""
    config, done = setup.config, set(range(len(plan.steps)))
    if (default := stored_experiment(folder).config.experiment.sweep) != config.experiment.sweep:
        plan = with_settings_written_out(plan, default)
    extended = without_skipped(setup.experiment.extend(plan, folder), done, folder.read_header().get("skipped", []))
    require_valid(extended, config)
    added = Plan(extended.steps[len(plan.steps) :])
    cost = cost_of(added.steps, config)
    require_room(folder.path, cost.disk_bytes)
    text = f"The run is extended by about {duration_text(cost.duration_s)} of measuring."
    return Change(text, setup.experiment, setup.text, extended, {"extension": None, "extended_at": len(plan.steps)})


def extension_in_waiting(folder: RunFolder, setup: Setup, plan: Plan) -> tuple[Setup, Change]:
    """Return the settings with which an unfinished run is finished first: the new bench, and the old experiment."""
    document, old = tomlkit.parse(setup.text).unwrap(), tomlkit.parse(read_config_text(folder.latest_config_file))
    for table in ("experiment", "series"):
        document.pop(table, None)
        if table in old:
            document[table] = old.unwrap()[table]
    first = setup_in_run(tomlkit.dumps(document), f"The run's own experiment on the bench of {setup.source}", folder)
    file_name = f"extension-{len(folder.read_header().get('changes', [])) + 1}.toml"
    write_whole(folder.path / file_name, setup.text)  # it counts only once run.json names it
    text = f"The run will be extended by {setup.source} when its present plan is done."
    return first, Change(text, first.experiment, first.text, plan, {"extension": file_name})
