"""Exact conversations with the R&S, E5071C, Copper Mountain and E5080 dialects.

The replies are in the forms that manuals and public drivers show, and do not come from the simulator.
"""

import dataclasses
import struct

import numpy as np
import pytest

from cryocal_drivers import ena, pna, znb
from cryocal_drivers.clock import VirtualClock
from cryocal_drivers.errors import InstrumentError, SettingError
from cryocal_drivers.protocols import AnalyserLimits, SweepSettings
from support.transcript import transcript

S21 = SweepSettings(4e9, 8e9, 2, -20, if_bandwidth_hz=90, averages=1, switch_terms=False, parameters=("S21",))
OK = '0,"No error"'
NO_ERROR = ("SYST:ERR?", OK)
RF_OFF = ["OUTP OFF", ("OUTP?", "0")]
IDENTITY = "CMT, M5180, 19047076, 21.3.1/2"


def checked(*commands):
    return [each for command in commands for each in (command, NO_ERROR)]


def confirmed(*commands):
    return [(f"{command};:SYST:ERR?", OK) for command in commands]


def together(replies):
    return ";".join(query if query[0] == "*" else f":{query}" for query in replies)[1:], ";".join(replies.values())


def guarded(replies):
    """Queries that may be refused, in one message after a query that never is."""
    return together({"FORM:BORD?": "SWAP"} | replies)


def block(*values):
    data = struct.pack(f"<{len(values)}d", *values)
    return b"#6%06d" % len(data) + data + b"\n"


@pytest.mark.parametrize(
    ("driver", "identity"),
    [
        (pna.Pna, "Keysight Technologies,E5080B,MY59201234,A.15.75.19"),
        (pna.Pna, "Keysight Technologies,P9374A,MY58100123,A.13.50.09"),
        (pna.Pna, "Keysight Technologies,P5004B,MY61200456,A.17.20.07"),
        (znb.Znb, "Rohde-Schwarz,ZNB20-2Port,1311601062101234,3.32"),
        (znb.Znb, "Rohde-Schwarz,ZNA43-4Port,1332450044101234,2.40"),
        (znb.Znb, "Rohde&Schwarz,ZVA67-4Port,1305700202101234,3.80"),
        (ena.Ena, "Agilent Technologies,E5071C,MY46630178,B.13.01"),
        (ena.CopperMountain, IDENTITY),
        (ena.CopperMountain, "CMT,C1209,08080188,26.2.2/01"),
    ],
)
def test_each_model_is_taken_by_its_own_driver_alone(driver, identity):
    for other in (pna.Pna, znb.Znb, ena.Ena, ena.CopperMountain):
        with transcript(znb.LINE, 2 * [("*IDN?", identity)]) as link:
            if other is driver:
                assert other(link, VirtualClock()).identify() == identity
            else:
                with pytest.raises(InstrumentError, match="Check the address"):
                    other(link, VirtualClock()).identify()


def test_a_sweep_on_a_znb_with_an_offset_and_a_second_channel():
    port = {
        "SOUR1:POW#:OFFS?": "0,CPAD",
        "SOUR1:POW#:CORR:STAT?": "0",
        "SOUR1:POW#:SLOP?": "0",
        "SOUR1:POW#:ATT:AUTO?": "0",
        "SOUR1:POW#:ATT?": "0",
        "SOUR1:POW#:STAT?": "1",
        "SOUR1:POW#:PERM?": "0",
        "SENS1:CORR:POW#:STAT?": "0",
        "SENS1:CORR:OFFS#:STAT?": "0",
        "SENS1:PORT#:ZREF?": "50,0",
        "CALC1:TRAN:VNET:SEND:DEEM#:STAT?": "0",
        "CALC1:TRAN:VNET:SEND:EMB#:STAT?": "0",
    }
    plain = {"SENS1:FREQ:CONV?": "FUND"} | {query.replace("#", n): port[query] for n in "12" for query in port}
    plain |= {"SENS1:CORR?": "0", "SENS1:SWE:GEN?": "STEP", "SENS1:AVER:MODE?": "RED"}
    plain |= {"CALC1:TRAN:VNET:FSIM:STAT?": "0", "CONF:CHAN1:MEAS?": "1"}
    state = {"FORM?": "REAL,64", "FORM:BORD?": "SWAP", "TRIG1:SOUR?": "IMM", "INIT1:CONT?": "0", "*ESE?": "1"}
    state |= {"CONF:CHAN:CAT?": "'1,Ch1'", "CALC1:PAR:CAT?": "'CRYOCAL_S21,S21,CRYOCAL_FORWARD,A2D1/B2D1'"}
    state |= {"SENS1:SWE:COUN?": "1"}
    readback = {"SOUR1:POW?": "-20", "SENS1:BWID?": "100", "SENS1:AVER?": "0", "SENS1:AVER:COUN?": "1"}
    readback |= {"SENS1:CORR?": "0"}
    attenuators = {"SOUR1:POW1:ATT?": "0", "SENS1:POW:ATT? AREC": "0", "SENS1:POW:ATT? BREC": "10"}
    unchanged = together(plain | state | readback | attenuators | {"SENS1:SWE:TYPE?": "LIN"})
    span = checked("SENS1:FREQ:STAR 4000000000", "SENS1:FREQ:STOP 8000000000", "SENS1:SWE:POIN 2")
    axis = ("CALC1:DATA:STIM?", block(4e9, 8e9))
    exchanges = [
        *RF_OFF,
        "*CLS",
        *checked("ABOR"),
        *confirmed("CALC:PAR:DEL:ALL", "CONF:CHAN1 ON", "CALC1:PAR:SDEF 'cryocal_s21','S21'"),
        *confirmed("CALC1:PAR:SDEF 'cryocal_forward','A2D1/B2D1'"),
        *checked("CALC1:PAR:SEL 'cryocal_s21'"),
        ("CONF:CHAN:CAT?", "'1,Ch1,4,Mixer'"),
        *confirmed("CONF:CHAN4 OFF", "INIT1:CONT OFF", "TRIG1:SOUR IMM", "FORM REAL,64", "FORM:BORD SWAP"),
        *confirmed("SENS1:SWE:TYPE LIN", "SENS1:SWE:TIME:AUTO ON", "*ESE 1", "SENS1:SWE:COUN 1"),
        guarded(plain | {"SOUR1:POW2:OFFS?": "10,ONLY"}),
        *checked("SOUR1:POW2:OFFS 0,CPAD"),
        ("SOUR1:POW2:OFFS?", "0,CPAD"),
        together(state),
        guarded({"SYST:FREQ? MIN": "100000"}),
        guarded({"SYST:FREQ? MAX": "20000000000"}),
        guarded({"SOUR1:POW? MIN": "-60"}),
        guarded({"SOUR1:POW? MAX": "10"}),
        *checked("SOUR1:POW -20", "SENS1:BWID 90", "SENS1:AVER:COUN 1", "SENS1:AVER OFF"),
        together(readback),
        guarded(attenuators),
        guarded({"SENS1:SWE:POIN? MAX": "100001"}),
        *span,
        axis,
        ("SENS1:SWE:TYPE?", "LIN"),
        "*CLS",
        unchanged,
        *confirmed("OUTP ON"),
        *span,
        ("SENS1:SWE:TIME?", "0.0216"),
        ("*ESR?", "0"),
        *confirmed("SENS1:AVER:CLE", "INIT1:IMM;*OPC"),
        ("*STB?", "0"),
        ("*STB?", "96"),
        unchanged,
        *confirmed("CALC1:PAR:SEL 'cryocal_s21'"),
        ("CALC1:DATA? SDAT", block(1, 2, 3, 4)),
        *confirmed("CALC1:PAR:SEL 'cryocal_forward'"),
        ("CALC1:DATA? SDAT", block(0.1, 0, 0, 0.2)),
        axis,
        ("OUTP?", "1"),
        NO_ERROR,
        guarded({"STAT:QUES:INT:HARD:EVEN?": "0"}),
        guarded({"STAT:QUES:INT:HARD:COND?": "0"}),
    ]
    with transcript(znb.LINE, exchanges) as link:
        data = znb.Znb(link, VirtualClock()).measure(dataclasses.replace(S21, switch_terms=True), switch_terms=True)
    assert (data.s[:, 1, 0].tolist(), data.switch_terms[0].tolist()) == ([1 + 2j, 3 + 4j], [0.1, 0.2j])
    assert (data.readback["if_bandwidth_hz"], data.readback["receiver_b_attenuation_db"]) == (100, 10)


def ena_set_up(*, is_keysight, power="-2.00000000000E+001"):
    """Return the exchanges that set an S21 sweep up as far as its readback, and the replies to watch."""
    layout, data_format = ("D1", "REAL") if is_keysight else ("1", "ASC")
    plain = dict.fromkeys(("SOUR1:POW:PORT1:CORR?", "SOUR1:POW:PORT2:CORR?", "SOUR1:POW:SLOP:STAT?"), "0")
    plain |= dict.fromkeys(("SENS1:OFFS?", "SENS1:CORR:EXT?", "CALC1:FSIM:STAT?", "TRIG:POIN?"), "0")
    plain |= {"SENS1:SWE:GEN?": "STEP", "SENS1:SWE:TIME:AUTO?": "1"} if is_keysight else {"SENS1:SWE:POIN:TIME?": "0"}
    state = {"TRIG:SOUR?": "BUS", "INIT1:CONT?": "1", "TRIG:AVER?": "1", "FORM:BORD?": "SWAP", "SENS1:CORR:STAT?": "0"}
    state |= {"SOUR1:POW:PORT:COUP?": "1", "FORM:DATA?": data_format, "DISP:SPL?": layout}
    state |= {"CALC1:PAR:COUN?": "+1", "CALC1:PAR1:DEF?": "S21"}
    readback = {"SOUR1:POW?": power, "SENS1:BWID?": "+1.00000000000E+002", "SENS1:AVER?": "0"}
    readback |= {"SENS1:AVER:COUN?": "+1", "SENS1:CORR:STAT?": "0"}
    attenuator = {"SOUR1:POW:ATT?": "+0"} if is_keysight else {}
    limits = {"SERV:SWE:FREQ:MIN?": "+3.00000000000E+005", "SERV:SWE:FREQ:MAX?": "+1.80000000000E+010"}
    limits |= {} if is_keysight else {"SERV:SWE:POW:MIN?": "-55", "SERV:SWE:POW:MAX?": "5"}
    return [
        *RF_OFF,
        "*CLS",
        *confirmed(f"DISP:SPL {layout}", "DISP:WIND1:ACT"),
        *checked("CALC1:PAR:COUN 1"),
        *confirmed("CALC1:PAR1:DEF S21", "TRIG:SOUR BUS", "INIT1:CONT ON", "TRIG:AVER ON", "FORM:BORD SWAP"),
        *confirmed("SENS1:CORR:STAT OFF", "SOUR1:POW:PORT:COUP ON", f"FORM:DATA {data_format}", "SENS1:SWE:TYPE LIN"),
        *confirmed("ABOR"),
        *(checked("SOUR1:POW:ATT:AUTO ON") if is_keysight else []),
        guarded(plain),
        together(state),
        *(guarded({query: reply}) for query, reply in limits.items()),
        *checked("SOUR1:POW -20", "SENS1:BWID 100", "SENS1:AVER:COUN 1", "SENS1:AVER OFF"),
        together(readback),
        *([guarded(attenuator)] if is_keysight else []),
    ], plain | state | readback | attenuator


def test_an_e5071c_that_clips_the_power_is_refused():
    exchanges, _ = ena_set_up(is_keysight=True, power="-1.50000000000E+001")
    with transcript(ena.LINE, exchanges) as link, pytest.raises(SettingError, match="set power_dbm to -15"):
        ena.Ena(link, VirtualClock()).configure(S21)


def test_a_segment_sweep_on_an_e5071c():
    exchanges, watched = ena_set_up(is_keysight=True)
    unchanged, axis = together(watched | {"SENS1:SWE:TYPE?": "SEGM"}), ("SENS1:FREQ:DATA?", block(4e9, 5e9, 8e9))
    exchanges += [
        guarded({"SERV:SWE:POIN?": "+1601"}),
        *confirmed("FORM:DATA ASC"),
        *checked("SENS1:SEGM:DATA 5,0,0,0,0,0,2,4000000000,5000000000,2,8000000000,8000000000,1"),
        *confirmed("FORM:DATA REAL"),
        *checked("SENS1:SWE:TYPE SEGM"),
        axis,
        ("SENS1:SWE:TYPE?", "SEGM"),
        "*CLS",
        unchanged,
        *confirmed("OUTP ON"),
        ("SENS1:SWE:TIME?", "+3.10000000000E-002"),
        ("STAT:OPER:COND?", "+32"),
        *confirmed("SENS1:AVER:CLE", "*TRG"),
        ("STAT:OPER:COND?", "+16"),
        ("STAT:OPER:COND?", "+32"),
        unchanged,
        *confirmed("CALC1:PAR1:SEL"),
        ("CALC1:SEL:DATA:SDAT?", block(1, 2, 3, 4, 5, 6)),
        axis,
        ("OUTP?", "1"),
        NO_ERROR,
    ]
    with transcript(ena.LINE, exchanges) as link:
        settings = dataclasses.replace(S21, points=3, segments=((4e9, 5e9, 2), (8e9, 8e9, 1)))
        assert ena.Ena(link, VirtualClock()).measure(settings).s[:, 1, 0].tolist() == [1 + 2j, 3 + 4j, 5 + 6j]


def test_a_sweep_on_a_copper_mountain_comes_as_text():
    exchanges, watched = ena_set_up(is_keysight=False)
    unchanged = together(watched | {"SENS1:SWE:TYPE?": "LIN"})
    span = checked("SENS1:FREQ:STAR 4000000000", "SENS1:FREQ:STOP 8000000000.5", "SENS1:SWE:POIN 2")
    axis = ("SENS1:FREQ:DATA?", "+4.000000000E+09,+8.000000001E+09")
    exchanges += [
        guarded({"SERV:SWE:POIN?": "+2.00001e5"}),
        *span,
        axis,
        ("SENS1:SWE:TYPE?", "LIN"),
        "*CLS",
        unchanged,
        *confirmed("OUTP ON"),
        *span,
        ("TRIG:STAT?", "WTRG"),
        *confirmed("SENS1:AVER:CLE", "*TRG"),
        ("TRIG:STAT?", "MEAS"),
        ("TRIG:STAT?", "WTRG"),
        unchanged,
        *confirmed("CALC1:PAR1:SEL"),
        ("CALC1:SEL:DATA:SDAT?", "+1.5E-01,-2.5E-01,.3,-.4"),
        axis,
        ("OUTP?", "1"),
        NO_ERROR,
    ]
    with transcript(ena.LINE, exchanges) as link:
        data = ena.CopperMountain(link, VirtualClock()).measure(dataclasses.replace(S21, stop_hz=8e9 + 0.5))
    np.testing.assert_array_equal(data.s[:, 1, 0], [0.15 - 0.25j, 0.3 - 0.4j])
    assert data.frequency_hz.tolist() == [4e9, 8e9 + 0.5]


def test_the_limits_of_an_e5080b_are_given_without_its_offset():
    refused = [("FORM:BORD?;:SOUR1:POW1:ATT:AUTO?", "SWAP"), ("SYST:ERR?", '-113,"Undefined header"'), NO_ERROR]
    exchanges = [
        guarded({"*OPT?": '"2K0"'}),
        guarded({"SENS1:FREQ:STAR? MIN": "+9.00000000000E+003"}),
        guarded({"SENS1:FREQ:STOP? MAX": "+2.00000000000E+010"}),
        guarded({"SENS1:SWE:POIN? MAX": "+100003"}),
        guarded({"SOUR1:POW1? MIN": "-1.20000000000E+002"}),
        guarded({"SOUR1:POW1? MAX": "+0.00000000000E+000"}),
        *refused,
        ("OUTP?", "0"),
        guarded({"SOUR1:POW1:CORR:OFFS?": "-2.00000000000E+001", "SOUR1:POW1:ALC:REC:OFFS?": "+0.00000000000E+000"}),
    ]
    with transcript(pna.LINE, exchanges) as link:
        limits = pna.Pna(link, VirtualClock()).capabilities()
    assert limits == AnalyserLimits("2K0", 9e3, 20e9, 100003, -100, 20, attenuator_is_held=False, rf_on=False)


def test_an_e5080b_gets_numbered_measurements_and_logical_receivers():
    exchanges = [
        *2 * [("*IDN?", "Keysight Technologies,E5080B,MY59201234,A.15.75.19")],
        *RF_OFF,
        "*CLS",
        *confirmed("CALC:MEAS:DEL:ALL"),
    ]
    for command in ("MEAS1:DEF 'S11'", "MEAS1:PAR 'S21'", "MEAS2:DEF 'S11'", "MEAS2:PAR 'a2/b2,1'"):
        exchanges += confirmed(f"CALC1:{command}")
    exchanges += ["SENS1:SWE:MODE HOLD", ("SYST:ERR?", '-221,"Settings conflict"'), NO_ERROR]
    with transcript(pna.LINE, exchanges) as link:
        (driver := pna.Pna(link, VirtualClock())).identify()
        with pytest.raises(InstrumentError, match="Settings conflict"):
            driver.configure(dataclasses.replace(S21, switch_terms=True))
