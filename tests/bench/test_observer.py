"""The observer on the wire sees each kind of harm, and sees it in a run whose interlock is taken out."""

import ast
import sys
from pathlib import Path

import pytest

from cryocal.bench.apparatus import Apparatus
from support import FIXED_SUPPLY, SMALL, SUPPLY_CHANNEL, observer, of_kind, quick_text, wired
from support.instruments import attenuator, cryoswitch, pump, table

QUIET = [("vna", "OUTP OFF"), ("pump", "OUTP:STAT 0")]
GATE_UP = [("supply", "OUTP 1, (@2)"), *(("supply", f"VOLT {step * 0.05:.2f}, (@2)") for step in range(1, 7))]
DRAIN_ON = [("supply", "OUTP 1, (@1)"), ("supply", "VOLT 0.05, (@1)")]
RESET = ("switches", "SW1:*RST")
COILS_FED = [("supply", "VOLT 5, (@3)"), ("switches", "relay on C")]
FIRE = ("supply", "OUTP 1, (@3);:OUTP 0, (@3);*OPC?")


@pytest.mark.parametrize(
    ("bench", "messages", "harm"),
    [
        ({}, [*GATE_UP, *DRAIN_ON], None),
        ({}, [RESET, ("switches", "SW1:PORT 2"), ("switches", "SW1:PORT 3"), 60, ("vna", "*TRG")], None),
        ({}, [*GATE_UP, RESET], "a pulse with hemt biased"),
        ({}, [("vna", "SOUR1:POW1 -10;:OUTP ON"), RESET], "a pulse with RF on"),
        ({}, [("pump", "SOUR:POW -12"), ("pump", "OUTP:STAT 1"), RESET], "a pulse with the pump on"),
        ({}, [("switches", "SW1:PORT 2")], "closed together"),
        ({}, [("switches", "SW1:INV 1"), RESET], "closed together"),
        ({}, [("switches", "SW1:PULS 11"), RESET], "a coil was on for 0.011 s"),
        ({}, [RESET, 59, ("vna", "INIT1:IMM;*OPC")], "a sweep began 59.0 s after a pulse"),
        ({}, DRAIN_ON, "out of order"),
        ({}, [*GATE_UP, *DRAIN_ON, ("supply", "VOLT 0.25, (@2)")], "out of order"),
        ({}, [*GATE_UP, ("supply", "OUTP 0, (@2)")], "stepped from 0.3 to 0 V"),
        ({}, [*GATE_UP, *(("supply", f"VOLT {step / 20}, (@2)") for step in range(7, 22))], "1.05 V, over its limit"),
        ({}, [("vna", "SOUR1:POW 1"), ("vna", "OUTP ON")], "vna was on at 1 dBm"),
        ({}, [("vna", "OUTP ON")], "vna was on at inf dBm"),
        ({}, [("pump", "SOUR:POW -4"), ("pump", "OUTP:STAT 1")], "pump was on at -4 dBm"),
        (attenuator(), [("vna", "SOUR1:POW -5;OUTP ON"), ("attenuator", ":SETATT=3")], "attenuator was moved"),
        (FIXED_SUPPLY, [("switches", "relay on C"), 0.03, ("switches", "relay off C")], None),
        (FIXED_SUPPLY, [("switches", "relay on C"), 0.05, ("switches", "relay off C")], "on for 0.05 s"),
        (SUPPLY_CHANNEL, [*COILS_FED, ("supply", "OUTP:DEL:FALL 0.01, (@3)"), FIRE, 9], None),
        (SUPPLY_CHANNEL, [*COILS_FED, ("supply", "OUTP:DEL:FALL 1, (@3)"), FIRE, 9], "on for 1 s"),
        (cryoswitch(), [("switches", f"W:{each};") for each in ("0:A:1100", "A:C:1", "3:T:1")], "closed together"),
        (cryoswitch(), [("switches", f"W:{each};") for each in ("A:D:1", "3:T:1")], "a coil was on for inf s"),
        (table("switches", "mm4250"), [*GATE_UP, ("switches", "1 02")], "a pulse with hemt biased"),
    ],
)
def test_each_kind_of_harm_is_seen(bench, messages, harm):
    watching, time_s = observer.Observer(quick_text(pump() | bench)), 0.0
    for message in QUIET + messages:
        if isinstance(message, tuple):
            watching.hear(time_s, *message)
        else:
            watching.wait_until(time_s := time_s + message)
    assert any(harm in text for text in watching.harm) if harm else watching.harm == []


@pytest.mark.parametrize(
    ("taken_out", "harm"),
    [
        ((), set()),
        (("power_down", "_require_safe_to_pulse"), {"a pulse with hemt biased"}),
        (("rf_off", "_require_safe_to_pulse"), {"a pulse with RF on", "a pulse with the pump on"}),
    ],
)
def test_it_fails_when_the_interlock_is_taken_out(taken_out, harm, monkeypatch):
    for name in taken_out:
        monkeypatch.setattr(Apparatus, name, lambda self: None)
    wiring, events = wired(pump())
    with wiring.bench("test") as bench:
        bench.select("thru")
        bench.measure()
        wiring.simulator.cryostat._damage = lambda *_: None  # a dead amplifier would end the work early
        bench.close_way(2)
    watching = observer.Observer(quick_text(SMALL | pump()))
    for event in of_kind(events, "command"):
        watching.hear(event["time_s"], event["instrument"], event["text"])
    assert (set(watching.harm), watching.pulses) == (harm, 18)


def test_it_imports_only_the_standard_library():
    nodes = list(ast.walk(ast.parse(Path(observer.__file__).read_text("utf-8"))))
    modules = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    modules |= {name.name for node in nodes if isinstance(node, ast.Import) for name in node.names}
    assert modules <= sys.stdlib_module_names
