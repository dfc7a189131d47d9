"""A simulated bench that outlives the processes that use it, as a real one does."""

import contextlib
import functools

import pyvisa

from cryocal.app.configuration import parse_config
from cryocal.bench.holding import Access, hold_bench
from cryocal.engine.recorder import Watcher
from cryocal.engine.run import Job, resume_run, start_run
from cryocal.experiments.registry import experiment_of
from cryocal.plans.steps import describe
from cryocal.sim.simulator import Simulator
from cryocal.sim.visa import resource_manager
from cryocal.store.folder import RunFolder
from support import assert_safe
from support.audit import bench_problems, digests, file_problems, journal


class Killed(BaseException):
    pass


class Rig:
    def __init__(self, text, folder):
        self.text, self.config, self.events, self.seen = text, parse_config(text, "test"), [], {}
        self.simulator = Simulator(self.config)
        self.simulator.events.listeners += [self._deaf_once_killed, self.events.append]
        self.clock, self.cryostat = self.simulator.clock, self.simulator.cryostat
        self.state, self.path = folder / "state", folder / "run"
        self._journal_at_kill = None

    @contextlib.contextmanager
    def access(self, account="state"):
        """All accounts share the folder of locks."""
        with contextlib.closing(resource_manager(self.simulator)) as manager:
            opener = functools.partial(pyvisa.ResourceManager, manager.visalib)
            yield Access(opener, self.clock, self.state.with_name(account), self.state, False, self.simulator.by_hand)

    @contextlib.contextmanager
    def bench(self, config=None):
        with self.access() as access, hold_bench(config or self.config, access, "test") as bench:
            yield bench

    def go(self, text=None, recalibrate=False, **watcher):
        """Run or resume, and say whether it got to the end."""
        config = parse_config(text, "test") if text else self.config
        job, arguments = (
            Job(experiment_of(config), text or self.text, True),
            (self.bench(config), self.clock, Watcher(**watcher)),
        )
        try:
            if (self.path / "run.json").exists():
                resume_run(job, RunFolder(self.path), *arguments, recalibrate=recalibrate)
            else:
                start_run(job, self.path, *arguments)
        except Killed:
            (self.path / "journal.jsonl").write_bytes(self._journal_at_kill)
            self._journal_at_kill = None
            return False
        finally:
            self.seen = digests(self.path) | self.seen
        return True

    def kill(self):
        """From here on, nothing that the process does reaches the instruments or the journal."""
        self._journal_at_kill = (self.path / "journal.jsonl").read_bytes()
        raise Killed

    def kill_before(self, words):
        """Go on until the step that `describe`s itself so."""
        assert not self.go(on_step=lambda index, plan: describe(plan.steps[index]) == words and self.kill())

    def entries(self, event):
        return [entry for entry in journal(self.path) if entry["event"] == event]

    def assert_whole(self, undisturbed):
        assert list(file_problems(self.path, undisturbed, self.seen)) == []
        assert list(bench_problems(self.events, self.config.bench.switches.recovery_s)) == []
        assert_safe(self.simulator)

    def _deaf_once_killed(self, event):
        if self._journal_at_kill is not None and event["event"] == "command":
            raise Killed
