import signal

import numpy as np
import pytest

import cryocal
from cryocal import BenchError, InputError
from cryocal.sim.supply import Output
from support import FIXED_SUPPLY, PERFECT, assert_safe, of_kind, send, when, wired

BIAS_UP = ["VOLT 0.3,(@2)", "OUTP 1,(@2)", "OUTP 1,(@1)", *(f"VOLT {v / 10},(@1)" for v in range(1, 8))]


def test_open_bench(config_file):
    with cryocal.open_bench(config_file) as bench:
        bench.select("thru")
        sweep = bench.measure(switch_terms=True, points=11, power="-20 dBm", if_bandwidth="1.1 kHz")
    assert sweep.network().s.shape == (11, 2, 2)
    assert sweep.metadata["settings"]["if_bandwidth_hz"] == 1500
    assert sweep.metadata["bias"]["hemt"]["drain_a"] == pytest.approx(0.015)
    with pytest.raises(BenchError, match="closed"):
        bench.select("reflect")


def test_the_order_of_a_switching_sequence():
    wiring, events = wired()
    with wiring.bench("test") as bench:
        bench.select("thru")
        bench.measure()
        events.clear()
        bench.select("line_1")
        ended_s, sequence = wiring.clock.now(), list(events)
    pulses, drain_v = of_kind(sequence, "pulse"), [event["drain_v"][0] for event in of_kind(sequence, "bias")]
    assert [(p["port"], p["way"], p["close"]) for p in pulses] == [(1, 1, 0), (1, 3, 1), (2, 1, 0), (2, 3, 1)]
    assert all(pulse["drain_v"] == [0] and not pulse["rf_on"] for pulse in pulses)
    assert np.diff([pulse["time_s"] for pulse in pulses]).min() >= 1
    assert np.abs(np.diff([0.7, *drain_v])).max() < 0.0501
    assert drain_v[-1] == 0.7
    assert ended_s - pulses[-1]["time_s"] >= 60
    assert_safe(wiring.simulator)


def test_the_way_that_is_closed_already_costs_no_pulse_even_after_safe():
    wiring, events = wired()
    with wiring.bench("test") as bench:
        bench.select("thru")
        events.clear()
        bench.safe()
        with pytest.raises(InputError, match="select"):
            bench.measure()
        bench.select("thru")
        assert wiring.simulator.cryostat.drain_v == [0.7]
    assert of_kind(events, "pulse") == []


def test_a_pulser_that_restarted_leads_to_a_reset():
    wiring, _ = wired()
    with wiring.bench("test") as bench:
        bench.select("thru")
        wiring.simulator.instruments["switches"].restart()
        bench.select("reflect")
    assert wiring.simulator.cryostat.closed_ways == {1: {2}, 2: {2}}
    assert_safe(wiring.simulator)


@pytest.mark.parametrize(
    "leftovers",
    [
        pytest.param(BIAS_UP, id="biased"),
        pytest.param([*BIAS_UP, "CURR 0.014,(@1)", "VOLT 5,(@1)"], id="in constant current"),
        pytest.param(["VOLT 5,(@1)", "VOLT 20,(@2)", "OUTP:DEL:RISE 6,(@1)"], id="off, with set points and a delay"),
        pytest.param([*BIAS_UP, "OUTP:DEL:FALL 1,(@1)", "OUTP 0,(@1)"], id="in a turn-off delay"),
    ],
)
def test_the_supply_is_taken_over_without_a_jump(leftovers):
    wiring, events = wired()
    send(wiring.simulator, "supply", *leftovers)
    start_v = wiring.simulator.cryostat.drain_v[0]
    events.clear()
    with wiring.bench("test") as bench:
        bench.select("thru")
    assert np.abs(np.diff([start_v, *(event["drain_v"][0] for event in of_kind(events, "bias"))])).max() < 0.051
    assert_safe(wiring.simulator)


def test_a_drain_that_does_not_reach_zero_allows_no_pulse(monkeypatch):
    wiring, events = wired()
    drain = wiring.simulator.instruments["supply"].outputs[1]
    healthy = Output.terminal_v.fget
    with pytest.raises(BenchError, match=r"still reads 0.20") as caught, wiring.bench("test") as bench:  # noqa: PT012
        bench.select("thru")
        monkeypatch.setattr(Output, "terminal_v", property(lambda self: max(healthy(self), 0.2 * (self is drain))))
        events.clear()
        bench.select("reflect")
    assert of_kind(events, "pulse") == []
    assert "NOT be safe" in caught.value.__notes__[0]
    assert wiring.simulator.events.violations == []  # so the gate was left on


def test_rf_that_comes_back_on_stops_the_pulses():
    wiring, events = wired()
    when(wiring.simulator, "OUTP?", lambda: send(wiring.simulator, "vna", "OUTP ON"), occurrence=4)
    with pytest.raises(BenchError, match="RF came back"), wiring.bench("test") as bench:
        bench.select("thru")
    assert not any(pulse["close"] for pulse in of_kind(events, "pulse"))
    assert_safe(wiring.simulator)


def test_a_wrong_drain_current_ramps_down_at_once():
    wiring, _ = wired()
    wiring.simulator.instruments["supply"].outputs[1].load_ohm = 1000
    with wiring.bench("test") as bench:
        with pytest.raises(BenchError, match=r"draws 0\.7 mA, outside 10 to 20 mA"):
            bench.select("thru")
        assert_safe(wiring.simulator)


def test_each_part_of_the_safe_state_is_tried_when_another_fails(monkeypatch):
    wiring, _ = wired()
    with wiring.bench("test") as bench:
        bench.select("thru")
        with monkeypatch.context() as patch:
            patch.setattr(wiring.simulator.instruments["vna"], "handle", lambda message: b"")
            with pytest.raises(BenchError, match="could not switch RF off"):
                bench.safe()
        assert wiring.simulator.cryostat.drain_v == [0]


def test_an_instrument_of_another_kind_is_sent_nothing_but_questions():
    wiring, events = wired()
    instruments = wiring.simulator.instruments
    instruments["vna"], instruments["supply"] = instruments["supply"], instruments["vna"]
    with pytest.raises(BenchError, match="not a PNA"), wiring.bench("test"):
        pass
    assert {e["text"] for e in of_kind(events, "command") if e["instrument"] in ("vna", "supply")} == {"*IDN?"}


@pytest.mark.parametrize(("fails", "drain_v"), [(False, 0.7), (True, 0)])
def test_amplifiers_stay_on_only_after_a_good_end(fails, drain_v):
    wiring, _ = wired({"bench.amplifiers_stay_on": True})
    try:
        with wiring.bench("test") as bench:
            bench.select("thru")
            bench.measure()
            assert not fails
    except AssertionError:
        pass
    assert wiring.simulator.cryostat.drain_v == [drain_v]
    assert not wiring.simulator.cryostat.rf_on


@pytest.mark.parametrize("command", ["VOLT 0.35", "SW1:PORT 0", "SW2:PORT 2", "VOLT 0.65", "CALC1:DATA?"])
def test_ctrl_c_in_a_ramp_a_pulse_or_a_transfer_ends_safely_with_the_switches_together(command):
    wiring, _ = wired()
    with pytest.raises(KeyboardInterrupt), wiring.bench("test") as bench:  # noqa: PT012
        bench.select("thru")
        when(wiring.simulator, command, lambda: signal.raise_signal(signal.SIGINT))
        bench.select("reflect")
        bench.measure()
    assert_safe(wiring.simulator)
    assert wiring.simulator.cryostat.closed_ways in ({1: {1}, 2: {1}}, {1: {2}, 2: {2}})


def test_a_move_that_broke_off_leaves_the_position_unknown():
    def drop_link():
        raise ConnectionResetError

    wiring, events = wired()
    with wiring.bench("test") as bench:
        bench.select("thru")
        when(wiring.simulator, "SW1:PORT 0", drop_link)
        with pytest.raises(BenchError):
            bench.select("reflect")
        events.clear()
        bench.select("thru")
    assert len(of_kind(events, "pulse")) == 14
    assert_safe(wiring.simulator)


@pytest.mark.parametrize(("angle_deg", "position_deg"), [(355, 355), (365, 5), (-5, 355), (0, 0), (360, 0), (101, 101)])
def test_angles_wrap_and_are_approached_from_below(angle_deg, position_deg):
    wiring, _ = wired()
    with wiring.bench("test") as bench:
        bench.turn(100)
        bench.turn(angle_deg)
    # The simulated coupling has play, so the wedge is exact only when pushed upwards.
    assert wiring.simulator.cryostat.wedge_deg(wiring.clock.now()) == pytest.approx(position_deg)


def test_a_travel_about_zero_is_used_both_ways():
    wiring, _ = wired({"bench.perturber.min_angle": "-185 deg", "bench.perturber.max_angle": "180 deg"})
    with wiring.bench("test") as bench:
        bench.turn(270)
    assert wiring.simulator.cryostat.wedge_deg(wiring.clock.now()) == pytest.approx(-90)


def test_a_perturber_that_someone_moved_is_noticed():
    wiring, _ = wired()
    with wiring.bench("test") as bench:
        bench.select("cavity")
        bench.turn(10)
        when(wiring.simulator, "SENS1:SWE:MODE GRO", lambda: send(wiring.simulator, "perturber", "1PA11"))
        with pytest.raises(BenchError, match="not 10 deg"):
            bench.measure()


def thru_sweep(prepare=lambda simulator: None, changes=None, **sweep):
    wiring, _ = wired(PERFECT | (changes or {}))
    prepare(wiring.simulator)
    with wiring.bench("test") as bench:
        bench.select("reflect")
        bench.measure(**sweep)
        bench.select("thru")
        found = bench.measure(**sweep)
    assert_safe(wiring.simulator)
    return found


@pytest.mark.slow
@pytest.mark.parametrize(
    "leftovers",
    [
        "FORM REAL,32;:FORM:BORD SWAP",
        "SENS:CORR ON;CORR:EXT ON;:CALC:FSIM:STAT ON;:SOUR:POW:SLOP:STAT ON",
        "CALC:PAR:EXT 'cryocal_s11','S22';SEL 'cryocal_s11';:CALC:SMO ON;CORR:EDEL:TIME 1e-9",
        "SENS:AVER ON;AVER:COUN 50;MODE POIN",
        "SENS:SWE:TYPE LOG;TIME 900;:SENS:FREQ:STAR 40e9",
        "TRIG:SOUR EXT",
        "SOUR:POW:COUP OFF;ATT 40;:SOUR:POW2:MODE OFF",
        "OUTP OFF;:CALC2:PAR:EXT 'theirs','S21';:SOUR2:POW 3",
        "CALC:PAR:DEL:ALL;:NONSENSE",
    ],
)
def test_what_the_last_user_left_makes_no_difference(leftovers):
    def leave(simulator):
        send(simulator, "vna", leftovers)
        assert ("No error" in send(simulator, "vna", "SYST:ERR?")) == ("NONSENSE" not in leftovers)
        send(simulator, "vna", "MORE:NONSENSE")

    np.testing.assert_array_equal(thru_sweep(leave).s, thru_sweep().s)


def test_nothing_of_the_previous_way_is_in_an_averaged_sweep():
    np.testing.assert_allclose(thru_sweep(averages=8).s, thru_sweep().s, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    "change",
    [
        "SENS:FREQ:STOP 9e9",
        "SENS:SWE:POIN 7",
        "SOUR:POW -15",
        "FORM REAL,32",
        "FORM ASC",
        "FORM:BORD NORM",
        "SENS:CORR:EXT ON",
        "CALC:FSIM:STAT ON",
        "SOUR:POW2:MODE OFF",
        "CALC:PAR:DEL 'cryocal_s21'",
        "SENS:SWE:MODE HOLD",
    ],
)
@pytest.mark.parametrize("during", ["SENS1:SWE:MODE?", "SW1:PORT 0"], ids=["in a sweep", "between sweeps"])
def test_a_change_at_the_front_panel_is_noticed_and_the_sweep_repeated(change, during):
    def meddle(simulator):
        when(simulator, during, lambda: send(simulator, "vna", change))

    np.testing.assert_array_equal(thru_sweep(meddle).s, thru_sweep().s)


def test_a_grid_beyond_the_point_limit_is_joined_without_a_seam():
    joined, coarse = thru_sweep(points=40001), thru_sweep(points=1001)
    np.testing.assert_array_equal(joined.frequency_hz, np.linspace(3e9, 18e9, 40001))
    np.testing.assert_allclose(joined.s[::40], coarse.s, atol=1e-6)


def test_pieces_that_the_synthesiser_cannot_hit_are_refused_rather_than_joined_unevenly():
    with pytest.raises(InputError, match="not the linear grid"):
        thru_sweep(start="4 GHz", stop="4000016001 Hz", points=32003)


def test_a_sweep_stopped_with_hold_does_not_pass_off_the_previous_way_as_new():
    wiring, _ = wired()
    with wiring.bench("test") as bench:
        bench.select("thru")
        bench.measure()
        bench.select("reflect")
        when(wiring.simulator, "SENS1:SWE:MODE?", lambda: send(wiring.simulator, "vna", "SENS:SWE:MODE HOLD"))
        assert np.abs(bench.measure().s[:, 1, 0]).max() < 0.01


def test_switches_that_another_program_moved_are_noticed():
    wiring, _ = wired()
    with wiring.bench("test") as bench:
        bench.select("cavity")
        send(wiring.simulator, "switches", "SW2:PORT 1")
        with pytest.raises(BenchError, match="Switch 2 is on way 1, not 5"):
            bench.measure()


def test_amplifiers_are_not_biased_under_leftover_rf():
    wiring, _ = wired()
    with wiring.bench("test") as bench:
        bench.select("cavity")
        bench.safe()
        send(wiring.simulator, "vna", "OUTP ON")
        rf_on = []
        when(wiring.simulator, "VOLT 0.05", lambda: rf_on.append(wiring.simulator.cryostat.rf_on))
        bench.select("cavity")
    assert rf_on == [False]


def test_a_safe_state_that_failed_is_tried_again_on_the_way_out(monkeypatch):
    wiring, _ = wired()
    with pytest.raises(ZeroDivisionError), wiring.bench("test") as bench:  # noqa: PT012
        bench.select("thru")
        with monkeypatch.context() as patch:
            patch.setattr(wiring.simulator.instruments["supply"], "handle", lambda message: b"")
            with pytest.raises(BenchError):
                bench.measure()
        raise ZeroDivisionError
    assert_safe(wiring.simulator)


@pytest.mark.parametrize(
    "name", [name for name in ("SIGTERM", "SIGQUIT", "SIGUSR1", "SIGXCPU") if hasattr(signal, name)]
)
def test_a_fatal_signal_in_a_users_own_script_leads_to_the_safe_state(name):
    number = getattr(signal, name)
    wiring, _ = wired()
    with pytest.raises(SystemExit), wiring.bench("test") as bench:  # noqa: PT012
        bench.select("thru")
        assert signal.getsignal(number) != signal.SIG_DFL
        signal.raise_signal(number)
    assert_safe(wiring.simulator)
    assert signal.getsignal(number) == signal.SIG_DFL


@pytest.mark.skipif(not hasattr(signal, "SIGTSTP"), reason="this system has no Ctrl-Z")
def test_ctrl_z_waits_for_the_end_of_a_pulse():
    wiring, _ = wired(FIXED_SUPPLY)
    board, on_when_suspended = wiring.simulator.instruments["switches"], []
    when(wiring.simulator, "relay off 1", lambda: signal.raise_signal(signal.SIGTSTP), occurrence=2)
    previous = signal.signal(signal.SIGTSTP, lambda number, frame: on_when_suspended.append(set(board.closed)))
    try:
        with wiring.bench("test") as bench:
            bench.select("reflect")
    finally:
        signal.signal(signal.SIGTSTP, previous)
    assert on_when_suspended == [set()]


def test_a_bench_with_no_amplifier_and_no_perturber():
    bare = dict.fromkeys(["bench.supply", "bench.amplifiers", "bench.perturber", "experiment.realizations"])
    assert thru_sweep(changes=bare).metadata["bias"] == {}


def test_bad_calls_are_refused_and_change_nothing():
    wiring, events = wired()
    with wiring.bench("test") as bench:
        bench.select("thru")
        events.clear()
        with pytest.raises(InputError, match="thru, reflect, line_1, line_2, cavity"):
            bench.select("through")
        with pytest.raises(InputError, match="max_power"):
            bench.measure(power="10 dBm")
        with pytest.raises(InputError, match="travel"):
            bench.turn(float("nan"))
        with pytest.raises(InputError, match="number of degrees"):
            bench.turn("5 deg")
        assert events == []
        with pytest.raises(InputError, match="below the limit"):
            bench.measure(power="-120 dBm")
        assert bench.measure().metadata["settings"]["power_dbm"] == -10
