"""The two simulated analysers, and our driver on each and on firmware that knows less than either."""

import dataclasses
import re

import numpy as np
import pytest

import cryocal
from cryocal.sim.simulator import Simulator
from cryocal.sim.visa import resource_manager
from cryocal_drivers import pna
from cryocal_drivers.errors import SettingError
from cryocal_drivers.protocols import AnalyserLimits, SweepSettings
from cryocal_drivers.transport import open_link
from support import ONE_RESONATOR, PERFECT, SMALL, assert_safe, measure, of_kind, quick_config, quick_text

OLD, NEW = BOTH = ["E8364C", "N5245B"]
SWEEP = "SENS:FREQ:STAR 4e9;STOP 8e9;:SENS:SWE:POIN 5;MODE SING;*WAI"


def simulated(analyser):
    return Simulator(quick_config(PERFECT | {"simulator.analyser": analyser}))


def ask(simulator, *messages):
    """The last reply."""
    return [simulator.exchange("vna", message.encode()) for message in messages][-1].decode("latin-1").strip()


def code_after(simulator, message):
    ask(simulator, message)
    return int(ask(simulator, "SYST:ERR?").split(",")[0])


def numbers(simulator, *messages):
    return np.array(ask(simulator, *messages).split(","), float)


@pytest.fixture
def driven():
    """Our driver, on an analyser that does not know what `lacking` matches."""
    managers = []

    def connect(analyser, lacking=None):
        simulator, events = simulated(analyser), []
        simulator.events.listeners.append(events.append)
        if lacking:
            instrument = simulator.instruments["vna"]
            handle = instrument.handle
            instrument.handle = lambda message: handle(re.sub(lacking, "UNKNOWN", message))
        managers.append(manager := resource_manager(simulator))
        link = open_link("vna", "TCPIP0::simulator::vna::INSTR", pna.LINE, lambda: manager)
        return pna.Pna(link, simulator.clock), simulator, events

    yield connect
    for manager in managers:
        manager.close()


@pytest.mark.parametrize(
    ("message", "old", "new"),
    [
        ("CALC1:MEAS1:DATA:SDATA?", -113, 0),
        ("SYST:CAP:HARD:PORT:COUN?", -113, 0),
        ("SYST:CAP:POIN:MAX?", -113, 0),
        ("CALC:PAR:SEL 'CH1_S11_1',fast", -108, 0),
        ("CALC:PAR:DEF 'a','S21'", -158, 0),
        ("SENS:SWE:POIN 20001", -222, 0),
        ("SENS:FREQ:STOP 60 GHz", 0, -222),
        ("SOUR:POW -95", 0, -222),
        ("CALC:MEAS7:FORM POL", -113, 106),
        ("CALC:MEAS1:DEF 'S21'", -113, 110),
        ("DISP:WIND2:TRAC1:FEED 'CH1_S11_1'", 101, 101),
        ("DISP:WIND:TRAC1:FEED 'CH1_S11_1'", 110, 110),
        ("CALC2:PAR:SEL 'CH1_S11_1'", 106, 106),
        ("CALC:DATA:SNP:PORTS? '1,3'", -224, -224),
        ("CALC:MARK:Y?", -221, -221),
        ("SOUR:POW3?", -114, -114),
        ("SYST:FPR;:CALC:PAR:MNUM?", 103, 103),
    ],
)
def test_what_each_refuses(message, old, new):
    assert [code_after(simulated(analyser), message) for analyser in BOTH] == [old, new]


@pytest.mark.parametrize(
    ("message", "reply"),
    [
        ("sense1:frequency:center 5ghz;SPAN 100 KHZ;star?;:SENS:FREQ:STOP?", "+4.99995000000E+009;+5.00005000000E+009"),
        ("SENS:FREQ 2e9;:SENS:FREQ:FIX?;CW?", "+2.00000000000E+009;+2.00000000000E+009"),
        ("SENS:SWE:TIME 250ms;*CLS;TIME:STOP?;AUTO?", "+2.50000000000E-001;0"),
        ("format:data real;DATA?", "REAL,32"),
        ("SENS:SWE:POIN maximum;POIN?", "+100001"),
        ("SENS:BWID 35e3;BAND:RES?", "+5.00000000000E+004"),
        ("calc:par 'x;y',ar1,2;:calc:par:cat:ext?", '"CH1_S11_1,S11,x;y,A/R1_2"'),
        ("DISP:TRAC3:STAT 1;:SYST:MEAS:CAT? 1;:DISP:WIND:CAT?;:SYST:MEAS3:NAME?", '"1,3";"1,2";"CH1_S11_3"'),
        ("DISP:TRAC1:STAT 0;:DISP:WIND:CAT?;:CALC:PAR:SEL?", '"EMPTY";""'),
        ("DISP:WIND2 ON;WIND1 OFF;:DISP:WIND2:TRAC4:FEED 'CH1_S11_1';:DISP:CAT?;WIND2:CAT?", '"2";"4"'),
        ("SENS:AVER ON;AVER:COUN 2;:SENS:SWE:MODE SING;*WAI;:STAT:OPER:AVER1:COND?", "+0"),
        ("SENS:AVER ON;AVER:COUN 2;:SENS:SWE:GRO:COUN 2;:SENS:SWE:MODE GRO;*WAI;:STAT:OPER:AVER1:COND?", "+2"),
    ],
)
def test_any_spelling_and_chain(message, reply):
    assert ask(simulated(NEW), message) == reply


def test_snp_columns_are_zero_unless_measured_and_follow_the_display():
    simulator = simulated(OLD)
    s21 = numbers(simulator, "CALC:PAR:MOD S21", SWEEP, "CALC:DATA? SDATA").view(complex)
    columns = numbers(simulator, "CALC:DATA:SNP:PORT? '1,2'").reshape(9, 5)
    np.testing.assert_allclose(10 ** (columns[3] / 20) * np.exp(1j * np.radians(columns[4])), s21, rtol=1e-6)
    assert not columns[[1, 2, 5, 6, 7, 8]].any()


def test_a_new_trace_is_empty_until_its_port_has_been_driven():
    simulator = simulated(NEW)
    assert not numbers(simulator, SWEEP, "CALC:MEAS2:DEF 'S22'", "CALC:MEAS2:DATA:SDATA?").any()
    assert numbers(simulator, SWEEP, "CALC:MEAS2:DATA:SDATA?").all()


def test_group_delay_falls_by_the_electrical_delay():
    simulator = simulated(OLD)
    ask(simulator, "CALC:FORM GDEL", SWEEP.replace("8e9", "4.0001e9"))
    plain, delayed = (numbers(simulator, f"CALC:CORR:EDEL {delay}", "CALC:DATA? FDATA") for delay in ("0", "3 ns"))
    np.testing.assert_allclose(plain - delayed, 3e-9, rtol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("example", "changes"),
    [("cavity-quick", SMALL), ("resonator-quick", ONE_RESONATOR | {"experiment.power_sweep.lowest": "-50 dBm"})],
)
def test_a_run_stores_the_same_sweeps_on_both(tmp_path, example, changes):
    runs = []
    for analyser in BOTH:
        done = measure(quick_text(PERFECT | changes | {"simulator.analyser": analyser}, example), tmp_path / analyser)
        assert_safe(done.simulator)
        assert of_kind(done.events, "refused") == []
        runs.append(cryocal.open_run(done.path))
        assert analyser in runs[-1].manifest["instruments"]["vna"]
    old, new = runs
    assert old.sweep_names == new.sweep_names
    assert len(old.sweep_names) > 6
    for name in old.sweep_names:
        np.testing.assert_array_equal(old.sweep(name).s, new.sweep(name).s)


@pytest.mark.parametrize(
    ("analyser", "left", "lacking", "expected"),
    [
        (OLD, "*CLS", None, ("010,014,081,UNL", 10e6, 50e9, 16001, -87, 3, False, True)),
        (NEW, "OUTP OFF;:SOUR:POW:ATT 20", None, ("219", 10e6, 50e9, 100001, -50, -7, True, False)),
        (OLD, "*CLS", r"\? M(IN|AX)|ATT|OPT", ("", None, None, None, None, None, False, True)),
    ],
)
def test_capabilities_only_asks_and_never_waits(driven, analyser, left, lacking, expected):
    driver, simulator, events = driven(analyser, lacking)
    ask(simulator, left)
    events.clear()
    began_s = simulator.clock.now()
    assert driver.capabilities() == AnalyserLimits(*expected)
    assert simulator.clock.now() == began_s
    assert all("?" in part for event in of_kind(events, "command") for part in event["text"].split(";"))
    assert code_after(simulator, "*WAI") == 0


@pytest.mark.parametrize(
    "lacking", [r"\? M(IN|AX)", "ATT", r"POW\d:MODE|AVER:MODE|SLOP|FSIM|CORR:EXT", r"(STAT|EXT|POW\d:MODE|AVER:MODE)\?"]
)
def test_a_sweep_needs_nothing_that_old_firmware_may_lack(driven, lacking):
    settings = SweepSettings(4e9, 8e9, points=11, power_dbm=-20, if_bandwidth_hz=1000, averages=1, switch_terms=False)
    (full, whole, _), (lesser, simulator, events) = driven(OLD), driven(OLD, lacking)
    began_s = whole.clock.now(), simulator.clock.now()
    expected, found = full.measure(settings), lesser.measure(settings)
    assert of_kind(events, "refused")
    np.testing.assert_array_equal(found.s, expected.s)
    assert found.readback == expected.readback
    assert simulator.clock.now() - began_s[1] == pytest.approx(whole.clock.now() - began_s[0], abs=0.1)


@pytest.mark.parametrize(
    ("analyser", "lacking", "changes", "message"),
    [
        (OLD, r"\? M(IN|AX)", {"power_dbm": -95}, "power_dbm to -87"),
        (OLD, r"\? M(IN|AX)", {"stop_hz": 60e9}, "not the linear grid"),
        (OLD, "ATT", {"source_attenuation_db": 10}, "Does it have such an attenuator"),
        (OLD, None, {"if_bandwidth_hz": 100e3}, "if_bandwidth_hz to 40000"),
        (NEW, None, {"if_bandwidth_hz": 20e6}, "out of range"),
        (NEW, r"\? M(IN|AX)", {"power_dbm": -95}, "out of range"),
        (NEW, r"\? M(IN|AX)", {"stop_hz": 60e9}, "out of range"),
    ],
)
def test_a_value_beyond_a_limit_is_refused_with_rf_off(driven, analyser, lacking, changes, message):
    driver, simulator, _ = driven(analyser, lacking)
    usual = {"start_hz": 4e9, "stop_hz": 8e9, "points": 11, "power_dbm": -20, "if_bandwidth_hz": 1000, "averages": 1}
    with pytest.raises(SettingError, match=message):
        driver.configure(SweepSettings(**usual | changes, switch_terms=False))
    assert not simulator.cryostat.rf_on


SEGMENTS = ((4e9, 4.1e9, 3), (4.2e9, 4.2001e9, 11), (5e9, 6e9, 2))
FOCUSED = SweepSettings(4e9, 6e9, 16, -20, 1e3, 2, switch_terms=False, segments=SEGMENTS)


@pytest.mark.parametrize("analyser", BOTH)
def test_segments_are_swept_at_our_power_whatever_the_last_user_left(driven, analyser):
    driver, simulator, events = driven(analyser)
    ask(simulator, "OUTP OFF;:SENS:SEGM:LIST SSTOP,1,1,5,1e9,2e9,10,0,3;POW:CONT ON;:SENS:SEGM:BWID:CONT ON")
    assert ask(simulator, "SENS:SWE:TYPE SEGM;POIN?;:SYST:ERR?") == '+5;+0,"No error"'
    data = driver.measure(FOCUSED)
    np.testing.assert_array_equal(data.frequency_hz, np.concatenate([np.linspace(*each) for each in SEGMENTS]))
    assert ask(simulator, "SENS:SEGM:POW:CONT?;:SENS:SWE:TIME?") == "0;+1.63200000000E-002"

    ask(simulator, "SENS:SEGM2:SWE:POIN 12")  # at the front panel
    np.testing.assert_array_equal(driver.measure(FOCUSED).frequency_hz, data.frequency_hz)
    even = driver.measure(SweepSettings(4e9, 6e9, 3, -20, 1e3, 1, switch_terms=False))
    np.testing.assert_allclose(data.s[[0, -2, -1]], even.s, rtol=1e-6)
    assert (of_kind(events, "refused"), simulator.events.violations) == ([], [])


def test_firmware_without_segments_sweeps_their_span_evenly(driven):
    driver, _, _ = driven(OLD, r"SEGM\d*")
    np.testing.assert_array_equal(driver.measure(FOCUSED).frequency_hz, np.linspace(4e9, 6e9, 16))


@pytest.mark.parametrize("analyser", BOTH)
def test_the_table_of_segments_is_strict(analyser):
    simulator = simulated(analyser)
    refused = {"SENS:SWE:TYPE SEGM": -221, "SENS:SEGM2:ADD": -114, "SENS:SEGM1:ADD;SWE:POIN 20002": -222}
    assert {message: code_after(simulator, message) for message in refused} == refused
    ask(simulator, "OUTP OFF;:SENS:SEGM1:FREQ:STAR 4e9;STOP 5e9;:SENS:SEGM2:ADD;FREQ:STAR 4.5e9")
    assert ask(simulator, "SENS:SEGM1:FREQ:STOP?;:SENS:SEGM1?") == "+4.50000000000E+009;0"
    ask(simulator, "SOUR:POW -20;:SENS:SEGM1:POW 3;STAT ON;:SENS:SEGM:POW:CONT ON;:SENS:SWE:TYPE SEGM;:OUTP ON")
    assert "RF is on at 3 dBm" in simulator.events.violations[-1]


PLAIN = SweepSettings(4e9, 8e9, points=101, power_dbm=-20, if_bandwidth_hz=10, averages=1, switch_terms=True)


@pytest.mark.parametrize(
    ("parameters", "measured", "directions"),
    [
        (("S21",), [[False, False], [True, False]], [True, False]),
        (("S22", "S12"), [[False, True], [False, True]], [False, True]),
        (("S11", "S22"), [[True, False], [False, True]], [True, True]),
    ],
)
def test_only_the_parameters_asked_for_are_measured(driven, parameters, measured, directions):
    def timed(settings):
        driver, simulator, _ = driven(OLD)
        began_s = simulator.clock.now()
        return driver.measure(settings, switch_terms=True), simulator.clock.now() - began_s

    (whole, whole_s), (part, part_s) = timed(PLAIN), timed(dataclasses.replace(PLAIN, parameters=parameters))
    np.testing.assert_array_equal(part.s, np.where(measured, whole.s, np.nan))
    np.testing.assert_array_equal(part.switch_terms, np.where(np.c_[directions], whole.switch_terms, np.nan))
    assert part_s / whole_s == pytest.approx(sum(directions) / 2, abs=0.02)


@pytest.mark.parametrize("parameters", [(), ("S31",), ("s21",)])
def test_an_unknown_parameter_is_refused(driven, parameters):
    with pytest.raises(SettingError, match="Choose from S11"):
        driven(OLD)[0].configure(dataclasses.replace(PLAIN, parameters=parameters))
