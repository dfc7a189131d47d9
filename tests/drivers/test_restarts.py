"""A switch controller restarts before each message of a move in turn, and an identity is garbled at each reading."""

import contextlib
import itertools
import random
from unittest import mock

import pytest

from cryocal.bench.instruments import open_instruments
from cryocal.sim.simulator import Simulator
from cryocal_drivers import transport
from cryocal_drivers.errors import LinkError, UpsetError
from cryocal_drivers.radiall import move_switch
from support import SUPPLY_CHANNEL, quick_config, quick_text, relay_drive
from support.instruments import cryoswitch, table
from support.soak.wire import Wire

DRIVES = {
    "202q": {},
    "202q, inverted and short": {"bench.switches.invert": True, "bench.switches.pulse_length": "8 ms"},
    "cryoswitch": cryoswitch(),
    "cryoswitch with a common line": cryoswitch(switch_model="R573423600"),
    "relays timed by the PC": relay_drive(accept_host_timing=True, gate=14),
    "relays and a supply": SUPPLY_CHANNEL,
    "mm4250": table("switches", "mm4250"),
}


@contextlib.contextmanager
def on_a_wire(changes):
    config = quick_config(changes)
    wire = Wire(Simulator(config), quick_text(changes), random.Random(0))
    with (
        mock.patch.object(transport, "_port_at", wire.open_port),
        open_instruments(config.bench, None, wire.clock, None) as instruments,
    ):
        yield instruments, wire


def move(pulser, closed, target):
    move_switch(pulser, 1, closed=closed, target=target, guard=contextlib.nullcontext)


@pytest.mark.parametrize(
    ("drive", "role", "resets"),
    [
        *((drive, "switches", False) for drive in DRIVES),
        ("202q, inverted and short", "switches", True),  # only this driver has a command of its own for a reset
        ("relays and a supply", "supply", False),
    ],
)
def test_a_restart_harms_nothing_and_a_move_that_it_spoils_is_reported(drive, role, resets):
    with on_a_wire(DRIVES[drive]) as (instruments, wire):
        pulser, ways, messages = instruments.switches, wire.simulator.cryostat.closed_ways, itertools.count()
        instruments.vna.rf_off()
        pulser.identify()
        instruments.supply.identify()
        move(pulser, None, closed := 2)

        def restart_in_turn(_):
            if next(messages) == number:
                wire.restart(role) if role == "switches" else wire.deliver(role, b"*RST")

        for number in itertools.count():
            messages, wire.fault_for, target = itertools.count(), restart_in_turn, 7 - closed
            try:
                move(pulser, None if resets else closed, target)
                is_reported = False
            except (UpsetError, LinkError):
                is_reported = True
            wire.fault_for = lambda _: None
            if is_reported:
                move(pulser, None if drive.startswith("202q") else closed, target)
            assert (ways[1], wire.observer.harm, wire.simulator.events.violations) == ({target}, [], []), number
            if next(messages) <= number:
                break
            closed = target
        assert number > 3
        assert not is_reported


def test_a_cryoswitch_that_restarts_after_its_settings_is_armed_again_before_it_fires():
    with on_a_wire(cryoswitch()) as (instruments, wire):
        instruments.vna.rf_off()
        move(instruments.switches, None, 2)
        begun, once = len(wire.log), iter([True])
        wire.fault_for = lambda role: "W:0:A" in wire.log[-1][2] and next(once, False) and wire.restart(role)
        move(instruments.switches, 2, 5)
    assert sum(text.startswith("W:3:T") for *_, text in wire.log[begun:]) == 2
    assert (next(once, None), wire.simulator.cryostat.closed_ways[1]) == (None, {5})


@pytest.mark.parametrize("reading", range(3))
@pytest.mark.parametrize("letters", [(b"SIMULATED", b"SIMULATEE"), (b"E8364C", b"F8364C")], ids=["serial", "model"])
def test_one_garbled_identity_does_not_keep_rf_on(reading, letters):
    with on_a_wire({}) as (instruments, wire):
        deliver, readings = wire.deliver, itertools.count()

        def garbling(role, data):
            reply = deliver(role, data)
            return reply.replace(*letters) if b"*IDN?" in data and next(readings) == reading else reply

        wire.deliver = garbling
        assert "E8364C,SIMULATED" in instruments.vna.identify()
        wire.fault_for = lambda _: "link dropped"
        with pytest.raises(LinkError):
            instruments.vna.rf_off()
        wire.fault_for = lambda _: None
        wire.simulator.exchange("vna", b"OUTP ON")
        instruments.vna.rf_off()
    assert next(readings) > reading
    assert not wire.simulator.cryostat.rf_on
