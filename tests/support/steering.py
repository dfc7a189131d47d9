"""Runs that are steered at chosen moments, as a person at another terminal would do it."""

import contextlib
import json

from cryocal.app import running
from cryocal.app.configuration import read_setup
from cryocal.engine.recorder import Watcher
from cryocal.plans.steps import describe
from cryocal.store.folder import RunFolder
from support.audit import journal


class Person(running.Listener):
    """`moments` gives an action for a step's description or an event's name. Each is done once."""

    def __init__(self, moments):
        self.moments, self.failures = dict(moments), []

    def watching(self, config):
        def at(moment):
            try:
                self.moments.pop(moment, lambda: None)()
            except Exception as error:  # the engine would only log it, and might then wait for ever
                self.failures.append(error)
                raise KeyboardInterrupt from error

        return contextlib.nullcontext(
            Watcher(lambda index, plan: at(describe(plan.steps[index])), lambda entry: at(entry["event"]))
        )


def saved(folder, text, name="lab.toml"):
    (folder / name).write_text(text)
    return folder / name


def steered(config, run, moments):
    """Start a run, or resume it if there is no `config`. Return whether it reached its end."""
    person = Person(moments)
    try:
        if config is None:
            outcome = running.resume(RunFolder(run), None, person, recalibrate=False, attended=False)
        else:
            outcome = running.start(read_setup(config), run, None, person)
        assert outcome.violations == []
    except KeyboardInterrupt:
        outcome = None
    assert (person.failures, list(person.moments)) == ([], [])
    return outcome is not None


def events(run):
    return [entry["event"] for entry in journal(run) if entry["event"] != "step"]


def summary(run):
    return json.loads((run / "results" / "summary.json").read_text())
