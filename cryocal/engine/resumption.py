"""How far an interrupted run has come, and whether it may go on."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from cryocal.bench.ownership import model_and_serial
from cryocal.config.restore import restore_to_compare
from cryocal.config.root import Config
from cryocal.config.section import key_of
from cryocal.errors import InputError
from cryocal.plans.records import is_record_of
from cryocal.plans.steps import Measure, Plan
from cryocal.store.folder import RunFolder
from cryocal.store.journal import read_journal
from cryocal.store.plan import read_plan
from cryocal.store.sweeps import file_stamp, is_readable
from cryocal.store.writer import rejected_file

# None of these keys affects the data. A reboot may renumber ports, and a fault may call for longer waits.
_MAY_CHANGE = re.compile(
    r"name|notes|(recovery|fridge|check)\..*|notify\..*|bench\.(\w+\.(address|baud)|visa_library|reply_timeout|amplifiers_stay_on)"
    r"|bench\.thermometer\.(log\..*|heater\.range|max_age|key_\w+|certificate|python)"
    r"|series\.hook\.(command.*|python|timeout|takes)"
    r"|simulator\.(faults.*|served_speed|temperature|start_temperature|cooldown|run_hook)"
)
_ABSENT = object()
_ALWAYS_READ_STEPS = 500


@dataclass(frozen=True)
class ResumeState:
    plan: Plan
    done: set[int]
    unjournalled: list[int]
    """Sweeps that were stored just before the interruption, and are not in the journal yet."""
    warnings: list[str]


def require_same_settings(folder: RunFolder, config: Config, *, simulated: bool) -> None:
    require_same_simulation(folder, simulated=simulated)
    if changed := [key for key in changed_keys(folder, config) if not may_change_on_resume(key)]:
        present = f" Its present ones are in {folder.latest_config_file}."
        raise InputError(
            f"The settings have changed since the run began: {', '.join(changed[:8])}. "
            "Put them back, use `cryocal extend` to add to the run, or start a new run."
            + (present if "changes" in folder.read_header() else "")
        )


def require_same_simulation(folder: RunFolder, *, simulated: bool) -> None:
    if simulated != folder.read_header()["simulated"]:
        raise InputError("A run cannot be part simulated and part real. Resume it with the addresses that it had.")


def may_change_on_resume(key: str) -> bool:
    return _MAY_CHANGE.fullmatch(key) is not None


def changed_keys(folder: RunFolder, config: Config) -> list[str]:
    """Return the keys in which a configuration differs from a run's settings."""
    manifest = folder.read_header()
    if manifest["settings"]["experiment"]["kind"] != config.experiment.kind:
        return ["experiment.kind"]
    try:
        stored = restore_to_compare(manifest["settings"], config)
    except (ValueError, TypeError) as error:
        raise folder.damaged(error) from error
    if stored.calibration_method == config.calibration_method:  # earlier releases stored the default by its name
        same = stored.experiment.model_copy(update={"calibration": config.experiment.calibration})
        stored = stored.model_copy(update={"experiment": same})
    keys = _differences(stored.model_dump(warnings=False), config.model_dump(), "")
    has_table = config.bench.inputs is not None and config.bench.inputs.attenuation_table is not None
    return [key for key in keys if not (has_table and key == "bench.inputs.attenuation")]  # it follows from the bands


def _differences(stored: object, now: object, key: str) -> Iterator[str]:
    if isinstance(stored, dict) and isinstance(now, dict):
        for name in stored | now:
            inner = f"{key}.{key_of(name)}".lstrip(".")
            yield from _differences(stored.get(name, _ABSENT), now.get(name, _ABSENT), inner)
    elif isinstance(stored, list | tuple) and isinstance(now, list | tuple) and len(stored) == len(now):
        for number, pair in enumerate(zip(stored, now, strict=True), 1):
            yield from _differences(*pair, f"{key}[{number}]")
    elif stored != now:
        yield key


def require_same_analyser(folder: RunFolder, identity: str, remedy: str) -> None:
    if model_and_serial(before := folder.read_header()["instruments"]["vna"]) != model_and_serial(identity):
        raise InputError(
            f"{folder.path} is from another bench: its analyser was {before!r}, and this is {identity!r}. {remedy}"
        )


def read_resume_state(folder: RunFolder) -> ResumeState:
    """A sweep counts as done if its file is readable, whatever the journal says. A damaged file is put aside."""
    plan = read_plan(folder)
    journalled, given_up, untouched = _read_steps(folder, plan)
    state = ResumeState(plan, set(journalled), [], [])
    for path in (*folder.path.glob(".*.tmp"), *folder.sweeps.glob(".*.tmp")):
        path.unlink(missing_ok=True)
    for index, step in enumerate(plan.steps):
        if not isinstance(step, Measure):
            continue
        if index in untouched or is_readable(folder, step.name):
            state.done.add(index)
            if index not in journalled:
                state.unjournalled.append(index)
            continue
        if (path := folder.sweep_file(step.name)).exists():
            path.rename(rejected_file(folder, step.name))
        if index in journalled and index not in given_up:
            state.done.discard(index)
            state.warnings.append(f"{step.name} was damaged or missing, and is measured again out of turn.")
    return state


def _read_steps(folder: RunFolder, plan: Plan) -> tuple[set[int], set[int], set[int]]:
    """Return the steps in the journal, those given up, and the old sweeps whose files are as they were stored.

    Those files need not be read now. Whatever uses one tests its checksums, and so does `resume` of a complete run.
    """
    journalled, given_up, untouched, is_complete = set[int](), set[int](), set[int](), False
    for entry in read_journal(folder):
        is_complete = entry["event"] == "end" and entry["state"] == "complete"
        if entry["event"] != "step":
            continue
        step = plan.steps[index] if (index := entry["step"]) < len(plan.steps) else None
        if step is None or not is_record_of(entry, step):
            raise InputError(
                f"{folder.journal_file} and {folder.manifest_file.name} disagree on step {index}, so one of them is "
                f"damaged, or {folder.plan_changes_file.name} is. Restore them from a copy."
            )
        journalled.add(index)
        if entry.get("given_up"):
            given_up.add(index)
        if isinstance(step, Measure) and step.is_device and entry.get("file", "") == file_stamp(folder, step.name):
            untouched.add(index)
    recent = max(journalled, default=0) - _ALWAYS_READ_STEPS
    return journalled, given_up, set() if is_complete else {index for index in untouched if index < recent}
