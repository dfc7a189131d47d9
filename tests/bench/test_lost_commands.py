"""Commands that are lost without an error, as on a serial line or a link that has just been cut."""

import contextlib

import pytest

from cryocal import BenchError
from support import FIXED_SUPPLY, QUIET, SMALL, SUPPLY_CHANNEL, assert_safe, of_kind, quick_text, relay_drive, when
from support.rig import Rig

GATED = relay_drive(accept_host_timing=True, gate=31)


def rig_of(changes, folder):
    return Rig(quick_text(QUIET | SMALL | changes), folder)


def cut_before(rig, command, role, duration_s=0.0, occurrence=1):
    when(rig.simulator, command, lambda: rig.simulator.cut_link(role, duration_s), occurrence)


@pytest.mark.parametrize(
    ("command", "occurrence"),
    [("VOLT 0.35, (@1)", 1), ("VOLT 0.35, (@1)", 2), ("OUTP 0, (@1)", 2), ("VOLT:PROT 1.5, (@2)", 1)],
)
def test_a_lost_setting_of_the_supply_is_sent_again(command, occurrence, tmp_path):
    def session(lose):
        rig = rig_of({"bench.amplifiers.0.ramp_step": "200 mV"}, tmp_path / str(lose))
        if lose:
            cut_before(rig, command, "supply", occurrence=occurrence)
        with rig.bench() as bench:
            bench.select("thru")
            bench.select("reflect")
        assert_safe(rig.simulator)
        sent = [event["text"] for event in of_kind(rig.events, "command")]
        return sent.count(command), [event["drain_v"] for event in of_kind(rig.events, "bias")]

    count, steps_v = session(lose=False)
    assert session(lose=True) == (count + 1, steps_v)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("drive", "command", "role", "duration_s"),
    [
        (FIXED_SUPPLY, "relay on 1", "switches", 0),
        (FIXED_SUPPLY, "relay on 1", "switches", 0.02),
        (FIXED_SUPPLY, "relay on C", "switches", 0),
        (GATED, "relay on V", "switches", 0),
        (SUPPLY_CHANNEL, "relay on 1", "switches", 0),
        (SUPPLY_CHANNEL, "OUTP 1, (@3)", "supply", 0),
    ],
)
def test_a_lost_pulse_is_an_error_and_the_next_move_resets(drive, command, role, duration_s, tmp_path):
    rig = rig_of(drive, tmp_path)
    with rig.bench() as bench:
        bench.select("thru")
        cut_before(rig, command, role, duration_s)
        with pytest.raises(BenchError):
            bench.select("reflect")
        bench.select("reflect")
    assert rig.cryostat.closed_ways == {1: {2}, 2: {2}}
    assert_safe(rig.simulator)


@pytest.mark.parametrize(
    ("duration_s", "error", "harmed"), [(0, None, False), (0.02, "lasted 60 ms", False), (1, "lasted 10.. ms", True)]
)
def test_a_coil_goes_off_as_soon_as_the_link_is_back_and_a_long_pulse_is_reported(duration_s, error, harmed, tmp_path):
    rig = rig_of(FIXED_SUPPLY, tmp_path)
    when(rig.simulator, "relay on 1", lambda: cut_before(rig, "relay off 1", "switches", duration_s))
    with pytest.raises(BenchError, match=error) if error else contextlib.nullcontext(), rig.bench() as bench:
        bench.select("reflect")
    assert rig.simulator.instruments["switches"].closed == set()
    assert bool(rig.simulator.events.violations) == harmed
