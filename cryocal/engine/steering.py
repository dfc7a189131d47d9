"""Acting on requests from another terminal: pausing, and changing a run while it goes on."""

import logging
import time
import uuid
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Protocol

from cryocal.bench.apparatus import Apparatus
from cryocal.disk import write_whole
from cryocal.engine.planner import Planner
from cryocal.engine.recorder import Recorder
from cryocal.errors import InputError, TransientFault
from cryocal.plans.agenda import Agenda
from cryocal.plans.demands import demands_of
from cryocal.plans.records import plan_record
from cryocal.plans.steps import Plan
from cryocal.store import requests
from cryocal.store.folder import RunFolder
from cryocal.store.journal import read_journal
from cryocal.store.requests import Request
from cryocal.store.writer import amend_manifest

log = logging.getLogger(__name__)

_POLL_S = 0.1
_CHECK_BIAS_EVERY_S = 10.0


@dataclass(frozen=True)
class Change:
    """The settings and the plan that a run goes on with."""

    text: str
    """A sentence for the journal."""
    planner: Planner
    config_text: str
    plan: Plan
    keys: Mapping[str, object] = field(default_factory=dict)
    """Further keys of run.json."""


Decide = Callable[[Request, RunFolder, Plan, set[int]], Change]
"""Works out a change from the plan and the steps that are done. It raises `InputError` to refuse one."""


class Steered(Protocol):
    """What steering needs of the execution of a plan."""

    agenda: Agenda

    def adopt(self, change: Change) -> None: ...

    def judge_calibration_next(self, *, recalibrate: bool) -> None: ...


def store_change(folder: RunFolder, change: Change, request_id: str) -> None:
    """Make a change permanent. One write of run.json decides it, so a kill leaves the old run or the new."""
    changes = [*folder.read_header().get("changes", []), {"id": request_id, "text": change.text}]
    write_whole(folder.changed_config_file(len(changes)), change.config_text)
    settings = change.planner.config.model_dump(exclude={"notify"})
    amend_manifest(folder, {"settings": settings, "changes": changes, **change.keys, **plan_record(change.plan)})


def journal_changes(folder: RunFolder, recorder: Recorder) -> None:
    """Add to the journal each stored change that it lacks."""
    changes = folder.read_header().get("changes", [])
    noted = {entry.get("id") for entry in read_journal(folder) if entry["event"] == "change"} if changes else set()
    for change in changes:
        if change["id"] not in noted:
            recorder.note("change", id=change["id"], reason=change["text"])


@dataclass
class Steering:
    execution: Steered
    bench: Apparatus
    folder: RunFolder
    recorder: Recorder
    decide: Decide | None
    _is_paused: bool = False

    def attend(self) -> None:
        """Carry out the requests that are waiting, and return only when the run is not paused."""
        checked_s = time.monotonic()
        while True:
            for request in requests.pending(self.folder):
                self._carry_out(request)
            self.recorder.heed_requests()
            if not self._is_paused:
                return
            time.sleep(_POLL_S)  # a person is waited for in real time, whatever the bench's clock
            if time.monotonic() - checked_s > _CHECK_BIAS_EVERY_S:
                checked_s = time.monotonic()
                self._check_bias()

    def extend(self) -> bool:
        """Add the extension that has waited for the end of the plan, and return whether there was one."""
        name = self.folder.read_header().get("extension")
        if self.decide is None or name is None:
            return False
        try:
            self._change(Request("extend", name, uuid.uuid4().hex))
        except InputError as error:
            self.recorder.note("warning", text=f"The run could not be extended. {error}")
            amend_manifest(self.folder, {"extension": None})
        self.execution.judge_calibration_next(recalibrate=False)
        return True

    def _carry_out(self, request: Request) -> None:
        if request.action == "stop":
            self.recorder.heed_requests()
        elif request.action == "pause" and not self._is_paused:
            self.recorder.retry("switch RF off", self.bench.rf_off, self.bench, self.bench.config)
            self._is_paused = True
            self.recorder.note("hold", reason="It was paused on request, with RF off. `cryocal resume` lets it go on.")
        elif request.action in ("resume", "recalibrate") and self._is_paused:
            self._is_paused = False
            self.recorder.note("release", reason="The run goes on after its pause.")
            self.bench.forget_setup(switches=False)  # someone may have used the analyser meanwhile
            self.execution.judge_calibration_next(recalibrate=request.action == "recalibrate")
        elif request.action not in requests.CONTROLS:
            try:
                self._change(request)
            except InputError as error:
                self.recorder.note("warning", text=f"A request ({request.action} {request.value}) was refused. {error}")
        requests.remove(self.folder, request)

    def _change(self, request: Request) -> None:
        if self.decide is None:
            raise InputError("This kind of run cannot be changed.")
        if all(change["id"] != request.id for change in self.folder.read_header().get("changes", [])):
            change = self.decide(request, self.folder, self.execution.agenda.plan, self.execution.agenda.done)
            if request.action == "extend":
                config = change.planner.config
                demands = demands_of(change.plan, config.experiment.sweep, self.execution.agenda.done)
                self.recorder.retry("set up the instruments", lambda: self.bench.prepare(demands), self.bench, config)
            store_change(self.folder, change, request.id)
            self.execution.adopt(change)
        journal_changes(self.folder, self.recorder)

    def _check_bias(self) -> None:
        try:
            with self.bench.allowing_retries():
                self.bench.check_bias()
        except TransientFault as fault:
            log.warning("Could not check the bias during the pause: %s", fault)
