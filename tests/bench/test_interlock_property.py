"""Any order of bench calls, faults and restarts harms nothing, as judged by the observer and by the simulator."""

import contextlib
import functools
import random
import signal
import tempfile
from pathlib import Path

import pytest
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

from cryocal.app.configuration import parse_config
from cryocal.bench import hand_work
from cryocal.bench.holding import hold_bench
from cryocal.errors import CryocalError, explain
from cryocal.sim.simulator import Simulator
from support.soak import benches
from support.soak.pc import Pc
from support.soak.wire import LINK_FAULTS, Killed, Wire

CALLS = {
    "select a": lambda bench: bench.select("a"),
    "select b": lambda bench: bench.select("b"),
    "select and measure": lambda bench: (bench.select("b"), bench.measure(power="-10 dBm")),
    "measure": lambda bench: bench.measure(power="-20 dBm"),
    "measure too strongly": lambda bench: bench.measure(power="1 dBm"),
    "close a way": lambda bench: bench.close_way(2),
    "power up": lambda bench: bench.power_up(),
    "power down": lambda bench: bench.power_down(),
    "forget": lambda bench: bench.forget_setup(switches=True),
    "idle": lambda bench: bench.idle(),
    "safe": lambda bench: bench.safe(),
}
COMMANDS = {
    "switch": lambda config, access: hand_work.switch(config, access, "3", reset=False),
    "hemt on": lambda config, access: hand_work.bias(config, access, on=True),
    "hemt off": lambda config, access: hand_work.bias(config, access, on=False),
    "safe": hand_work.make_safe,
}
# The fault, the instrument, and how many of that instrument's messages pass before it strikes.
FAULTS = st.lists(
    st.tuples(
        st.sampled_from(["kill", "Ctrl-C", *LINK_FAULTS]),
        st.sampled_from(["switches", "supply", "vna", "pump"]),
        st.integers(0, 12) | st.integers(0, 150),
    ),
    max_size=3,
)


@functools.cache
def bench_with(drive):
    bench = next(each for each in map(benches.bench, range(0, benches.COUNT, 5)) if each.name.endswith(drive))
    return bench.text, parse_config(bench.text, "test")


class Interlock(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.stack, self.process = contextlib.ExitStack(), contextlib.ExitStack()
        self.bench, self.faults, self.after_pulse = None, {}, {}

    @initialize(drive=st.sampled_from(list(benches.DRIVES)))
    def build(self, drive):
        text, self.config = bench_with(drive)
        self.is_timed_by_pc = "timed by the PC" in drive
        self.wire = Wire(Simulator(self.config), text, random.Random(0))
        self.wire.fault_for = self.strike
        self.pc = Pc(self.wire, Path(self.stack.enter_context(tempfile.TemporaryDirectory())))
        self.stack.enter_context(self.pc.switched_on())

    def strike(self, role):
        fault = self.faults.pop((role, self.wire.sent[role]), None)
        if not self.wire.observer.has_a_coil_on:
            fault = self.after_pulse.pop(self.wire.observer.pulses, fault)
        if fault == "Ctrl-C":
            signal.raise_signal(signal.SIGINT)
        elif fault == "kill" and not (self.is_timed_by_pc and self.wire.observer.has_a_coil_on):
            self.wire.kill()
        return fault if fault in LINK_FAULTS else None

    @contextlib.contextmanager
    def struck_by(self, faults):
        self.faults = {(role, self.wire.sent[role] + after): fault for fault, role, after in faults}
        with contextlib.suppress(CryocalError, KeyboardInterrupt, Killed):
            yield
        self.faults = {}
        if self.wire.is_dead:
            self.end_process()

    def end_process(self):
        self.bench = None
        with contextlib.suppress(Killed):
            self.process.close()

    @rule(call=st.sampled_from(list(CALLS)), faults=FAULTS, with_retries=st.booleans())
    def call(self, call, faults, with_retries):
        self.make_call(call, faults, with_retries)

    def make_call(self, call, faults, with_retries):
        with self.struck_by(faults):
            if self.bench is None:
                self.bench = self.process.enter_context(hold_bench(self.config, self.pc.new_process(), "test"))
            with self.bench.allowing_retries() if with_retries else contextlib.nullcontext():
                CALLS[call](self.bench)

    @rule(command=st.sampled_from(list(COMMANDS)), faults=FAULTS)
    def kill_and_give_a_command(self, command, faults):
        self.wire.kill()
        self.end_process()
        with self.struck_by(faults):
            COMMANDS[command](self.config, self.pc.new_process())

    @rule(way=st.integers(1, 5), pulses=st.integers(1, 4), fault=st.sampled_from(["kill", "Ctrl-C", *LINK_FAULTS]))
    def break_off_a_move(self, way, pulses, fault):
        """A fault at a random message would seldom fall between two pulses."""
        self.make_call("close a way", [], with_retries=False)
        self.after_pulse = {self.wire.observer.pulses + pulses: fault}
        with self.struck_by([]):
            if self.bench is not None:
                self.bench.close_way(way)
        self.after_pulse = {}

    @precondition(lambda self: self.bench is not None)
    @rule(faults=FAULTS)
    def leave(self, faults):
        said = ""
        with self.struck_by(faults):
            try:
                self.end_process()
            except (CryocalError, KeyboardInterrupt) as error:
                said = explain(error)
        assert self.wire.is_dead or "NOT be safe" in said or self.wire.observer.dangers() == []

    @rule()
    def restart_the_switch_controller(self):
        self.wire.restart("switches")

    @rule(role=st.sampled_from(["vna", "pump"]))
    def switch_a_source_on_by_hand(self, role):
        """Only once cryocal has set its power, or the hand would be what does the harm."""
        command = "OUTP ON" if role == "vna" else "OUTP:STAT 1"
        if any(text.startswith(command) for _, _, text in self.wire.log):
            self.wire.deliver(role, command.encode())

    @invariant()
    def nothing_is_harmed(self):
        self.wire.catch_up()
        assert self.wire.observer.harm + self.wire.simulator.events.violations == []

    def teardown(self):
        with self.stack:
            if hasattr(self, "wire"):
                self.wire.kill()
                self.end_process()


Interlock.TestCase.settings = settings(max_examples=30, stateful_step_count=12, phases=[Phase.generate])
TestInterlock = pytest.mark.slow(Interlock.TestCase)
