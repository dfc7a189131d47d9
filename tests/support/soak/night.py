"""One run in this process, struck by faults and resumed until it ends. The seed decides everything."""

import contextlib
import hashlib
import random
import signal
import traceback
from collections import Counter

from cryocal.app import changing, steering
from cryocal.app.configuration import read_setup
from cryocal.bench.holding import hold_bench
from cryocal.engine.recorder import Watcher
from cryocal.engine.run import Job, resume_run, start_run
from cryocal.errors import CryocalError, explain
from cryocal.sim.simulator import Simulator
from cryocal.store import requests
from cryocal.store.folder import RunFolder
from cryocal.store.journal import read_status
from cryocal.store.plan import read_plan
from cryocal.sweep import time_s
from support.soak.disk import DISK_FAULTS, Disk
from support.soak.pc import Pc
from support.soak.wire import LINK_FAULTS, Killed, Wire

_BLOWS = (
    *("kill", "power cut", "signal", "signal", "any signal", "outage", "controller restarted", "clock jump", "asleep"),
    *("pause", "stop", *DISK_FAULTS),
)
_ORDERLY = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGUSR1", "SIGUSR2", "SIGALRM", "SIGXCPU")
"""The signals that must lead to the safe state. Any other that ends a process counts as a kill."""
_IGNORED = ("SIGCHLD", "SIGCONT", "SIGURG", "SIGWINCH")
_SUSPENDING = ("SIGTSTP", "SIGTTIN", "SIGTTOU", "SIGSTOP")
_MOST_STARTS = 25
_MOST_MESSAGES = 200_000


class Night:
    def __init__(self, bench, folder, seed):
        self.bench, self.folder, self._rng = bench, folder, random.Random(seed)
        self.problems, self.counts, self.stored = [], Counter(), {}
        for name in ("data", "state"):
            (folder / "disk" / name).mkdir(parents=True)
        (folder / "bench.toml").write_text(bench.text, "utf-8")
        self.run = RunFolder(folder / "disk" / "data" / "runs" / "tonight")
        self._setup = read_setup(folder / "bench.toml")
        self.wire = Wire(Simulator(self._setup.config), bench.text, self._rng)
        self.disk = Disk(folder / "disk", self._rng)
        self.pc = Pc(self.wire, folder / "disk" / "state" / "benches")
        self._at_message, self._at_sync, self._put_off = {}, {}, []
        self._request, self._is_extended, self._was_told_to_stop = bench.request, False, False
        self._clock_ahead_s, self._late_entries = 0.0, 0
        self.wire.fault_for, self.disk.before_sync = self._before_message, self._before_sync

    def plan_faults(self, undisturbed):
        """Each instrument gets the same share, since the few messages to the switches matter most."""
        rng, sent = self._rng, undisturbed.wire.sent
        faults = rng.choices(LINK_FAULTS, k=rng.randint(2, 10)) + rng.choices(_BLOWS, k=rng.randint(1, 4))
        rng.shuffle(faults)
        role = number = None
        for fault in faults:
            if fault not in LINK_FAULTS and rng.random() < 0.3:
                self._at_sync[rng.randint(1, undisturbed.disk.syncs)] = fault
                continue
            if role is None or rng.random() < 0.75:
                role = rng.choice(sorted(sent))
                number = rng.randrange(sent[role])
            else:  # it strikes while the one before is being dealt with
                number += rng.randint(1, 12)
            self._at_message[role, number] = fault

    def live_through(self):
        with self.disk.mounted(), self.pc.switched_on(), self._signals_as_in_a_new_process():
            for _ in range(_MOST_STARTS):
                if self.one_process():
                    break
                self.counts["resumptions"] += 1
                self.wire.clock.sleep(self._rng.choice([1, 1, 30, 600]))
            else:
                self.problems.append("it never finished")
        self.wire.clock.sleep(3600)
        self.wire.catch_up()
        self.problems += [f"on the wire: {text}" for text in self.wire.observer.harm]
        self.problems += [f"in the simulator: {text}" for text in self.wire.simulator.events.violations]
        self.counts["pulses"] += self.wire.observer.pulses

    def one_process(self):
        """Return whether all the work is done."""
        sent, error, is_done = self.wire.sent.total(), None, False
        self._was_told_to_stop = False
        try:
            is_done = self._work(self.pc.new_process())
        except BaseException as raised:
            if isinstance(raised, KeyboardInterrupt | SystemExit) and not self._was_told_to_stop:
                raise  # it is meant for the soak itself
            error = raised
        self.disk.mend()
        if self.wire.is_dead:
            return False
        said = explain(error) if error else "It is complete."
        self.wire.note(f"the process ends: {said}")
        if not isinstance(error, CryocalError | OSError | KeyboardInterrupt | SystemExit | None):
            self.problems.append(f"it crashed: {''.join(traceback.format_exception(error)[-3:])}")
        self.wire.catch_up()
        if self.wire.sent.total() > sent and (dangers := self.wire.observer.dangers()) and "NOT be safe" not in said:
            self.problems.append(f"it left {' and '.join(dangers)}, and said only: {said}")
        if isinstance(error, CryocalError):
            self.counts["stops with an error"] += 1
        return is_done

    def _work(self, access):
        """Do what a user would do next, as `run`, `resume` and `extend` do it, but with no pages."""
        run, setup, change = self.run, self._setup, None
        self._clock_ahead_s = self.pc.wall_ahead_s
        if is_begun := run.manifest_file.exists():
            setup = read_setup(run.latest_config_file)
            self._is_extended = "extended_at" in run.read_manifest()
            steering.forget_controls(run)
            if read_status(run).state == "complete":
                if self._is_extended or not self.bench.extension:
                    return True
                (self.folder / "more.toml").write_text(self.bench.extension, "utf-8")
                setup = read_setup(self.folder / "more.toml")
                change = changing.extension(run, setup, read_plan(run))
        job = Job(setup.experiment, setup.text, True, decide=changing.decide, change=change)
        arguments = hold_bench(setup.config, access, "a soak"), access.clock, Watcher(on_event=self._on_event)
        resume_run(job, run, *arguments) if is_begun else start_run(job, run.path, *arguments)
        return not self.bench.extension or self._is_extended or change is not None

    def _on_event(self, entry):
        if self.wire.is_dead:
            return
        self.wire.note(f"journal: {entry}")
        if abs(lag_s := self.wire.clock.now() + self._clock_ahead_s - time_s(entry["time"])) > 2:
            self._late_entries += 1  # the PC may fall asleep while it writes one
            if self._late_entries == 4:
                self.problems.append(f"the journal's time is {lag_s:.0f} s behind")
        if entry["event"] == "step" and entry["action"] == "measure":
            with contextlib.suppress(OSError):
                path = self.run.sweep_file(entry["name"])
                self.stored.setdefault(path.name, hashlib.sha256(path.read_bytes()).hexdigest())
        elif entry["event"] in ("start", "resume") and self._request:
            self._ask(*self._request)
        elif entry["event"] == "hold":
            self.wire.clock.sleep(self._rng.choice([5, 3600]))
            if not self._ask(self._rng.choice(["resume", "recalibrate"])):
                self._die(power_cut=False)  # a disk that takes no request leaves the user no other way
                raise Killed
        elif entry["event"] == "retry":
            self.counts["retries"] += 1

    def _ask(self, action, value=""):
        """Send a request as from another terminal, which the faults of this process do not strike."""
        strike, self.disk.before_sync = self.disk.before_sync, lambda: None
        try:
            self.run.read_manifest()
            requests.send(self.run, action, value)
        except (OSError, CryocalError):
            return False
        finally:
            self.disk.before_sync = strike
        if (action, value) == self._request:
            self._request = None
        return True

    # The faults

    def _before_message(self, role):
        if self.wire.sent[role] > _MOST_MESSAGES:
            self.problems.append(f"it talks to the {role} without end")
            self._die(power_cut=False)
        fault = self._at_message.pop((role, self.wire.sent[role]), None)
        if fault in LINK_FAULTS:
            self.counts[fault] += 1
            return fault
        self._put_off += [fault] if fault else []
        # Nothing can end a pulse that the PC times while the PC or its link is out. The manual says so.
        is_timing = self.wire.observer.has_a_coil_on and "timed by the PC" in self.bench.name
        if self._put_off and (not is_timing or self._put_off[-1] == "signal"):
            self._strike(self._put_off.pop())
        return None

    def _before_sync(self):
        if fault := self._at_sync.pop(self.disk.syncs, None):
            self._strike(fault)
            if self.wire.is_dead:
                raise Killed

    def _strike(self, fault):
        rng, wire = self._rng, self.wire
        self.counts["signal" if fault == "any signal" else fault] += 1
        wire.note(fault)
        self._was_told_to_stop |= fault in ("signal", "any signal", "stop")
        if fault in ("kill", "power cut"):
            self._die(power_cut=fault == "power cut")
        elif fault == "signal":
            self._signal(getattr(signal, rng.choice(_ORDERLY)))
        elif fault == "any signal":
            self._signal(rng.choice([*range(1, 32), signal.SIGRTMIN]))
        elif fault == "outage":
            wire.down_until_s = wire.clock.now() + rng.choice([3, 30, 200, 2000])
        elif fault == "controller restarted":
            wire.restart("switches")
        elif fault == "clock jump":
            self.pc.wall_ahead_s += rng.choice([-1, 1]) * rng.choice([30, 3600, 2e5])
        elif fault == "asleep":
            self.pc.sleep(rng.choice([60, 8 * 3600, 1e5]))
        elif fault in ("pause", "stop"):
            self._ask(fault)
        else:
            self.disk.fail(fault, self.disk.root / rng.choice(["data", "data", "state"]))

    def _die(self, *, power_cut):
        self.wire.kill()
        self.disk.freeze(power_cut=power_cut)
        if power_cut:
            self.pc.boot()

    def _signal(self, number):
        """Raise a signal that has a handler. For any other, do what the system would do to the process."""
        self.wire.note(name := signal.Signals(number).name)
        if callable(handler := signal.getsignal(number)):
            signal.raise_signal(number)
        elif name in _SUSPENDING:
            self.wire.clock.sleep(600)
        elif handler != signal.SIG_IGN and name not in _IGNORED:
            if name in _ORDERLY and self.wire.sent and (dangers := self.wire.observer.dangers()):
                self.problems.append(f"{name} ended the process at once, with {' and '.join(dangers)}")
            self._die(power_cut=False)

    @contextlib.contextmanager
    def _signals_as_in_a_new_process(self):
        handlers = {getattr(signal, name): signal.SIG_DFL for name in _ORDERLY}
        handlers[signal.SIGINT] = signal.default_int_handler
        handlers[signal.SIGTSTP] = lambda *_: self.wire.clock.sleep(600)
        with contextlib.ExitStack() as stack:
            for number, handler in handlers.items():
                stack.callback(signal.signal, number, signal.signal(number, handler))
            yield
