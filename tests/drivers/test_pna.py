"""Replies are in the forms that the manual and logs of real analysers show, not taken from the simulator."""

import dataclasses
import struct

import numpy as np
import pytest

from cryocal_drivers import pna
from cryocal_drivers.clock import VirtualClock
from cryocal_drivers.errors import InstrumentError, LinkError, SettingError
from cryocal_drivers.protocols import SweepSettings
from support.transcript import NO_ERROR, SILENCE, checked, transcript

SETTINGS = SweepSettings(4e9, 8e9, points=3, power_dbm=-20, if_bandwidth_hz=90, averages=4, switch_terms=True)
RF_OFF = ["OUTP OFF", ("OUTP?", "0")]
NAMES = ["s11", "s12", "s21", "s22", "forward", "reverse"]


def block(*values):
    data = struct.pack(f"<{len(values)}d", *values)
    return f"#{len(str(len(data)))}{len(data)}".encode() + data + b"\n"


def together(*exchanges):
    """Several queries in one message."""
    return ";:".join(query for query, _ in exchanges), ";".join(reply for _, reply in exchanges)


def guarded(*exchanges):
    """Queries that may be refused, in one message after a query that never is."""
    return together(("FORM:BORD?", "SWAP"), *exchanges)


def confirmed(*commands):
    return [(f"{command};:SYST:ERR?", NO_ERROR[1]) for command in commands]


def readback(power="-2.00000000000E+001", bandwidth="+1.00000000000E+002"):
    return [
        ("SOUR1:POW1?", power),
        ("SOUR1:POW2?", power),
        ("SENS1:BWID?", bandwidth),
        ("SENS1:AVER?", "1"),
        ("SENS1:AVER:COUN?", "+4"),
        ("SENS1:CORR?", "0"),
    ]


def read_back(**replies):
    return [together(*readback(**replies)), guarded(*ATTENUATORS)]


ZERO = "+0.00000000000E+000"
ATTENUATORS = [("SOUR1:POW1:ATT?", ZERO), ("SENS1:POW:ATT? AREC", ZERO), ("SENS1:POW:ATT? BREC", ZERO)]
SOURCE = {"MODE": "AUTO", "CORR": "0", "CORR:OFFS": ZERO, "ALC:REC": "0", "ALC:REC:OFFS": ZERO, "ALC": "INTERNAL"}
PLAIN = {
    **{f"SOUR1:POW{port}:{header}?": reply for port in (1, 2) for header, reply in SOURCE.items()},
    "SOUR1:POW:SLOP:STAT?": "0",
    "SENS1:SWE:SPE?": "NORM",
    "SENS1:SWE:GEN?": "STEP",
    "SENS1:SWE:TRIG:MODE?": "CHAN",
    "SENS1:FOM?": "0",
    "SENS1:OFFS:STAT?": "0",
    "SENS1:AVER:MODE?": "SWE",
    "SENS1:CORR:EXT?": "0",
    "CALC1:FSIM:STAT?": "0",
}
WATCHED = [
    ("FORM?", "REAL,+64"),
    ("FORM:BORD?", "SWAP"),
    ("TRIG:SOUR?", "IMM"),
    ("CALC1:PAR:CAT:EXT?", '"cryocal_s11,S11,cryocal_s12,S12,cryocal_s21,S21,cryocal_s22,S22"'),
]
UNCHANGED = together(*PLAIN.items(), *WATCHED, *readback(), *ATTENUATORS)
GRID = checked("SENS1:FREQ:STAR 4000000000", "SENS1:FREQ:STOP 8000000000", "SENS1:SWE:POIN 3")
AXIS = ("SENS1:X?", block(4e9, 6e9, 8e9))
CLEAN_UP = [
    *RF_OFF,
    "*CLS",
    *confirmed("CALC:PAR:DEL:ALL"),
    *checked(
        "CALC1:PAR:DEF:EXT 'cryocal_s11','S11'",
        "CALC1:PAR:DEF:EXT 'cryocal_s12','S12'",
        "CALC1:PAR:DEF:EXT 'cryocal_s21','S21'",
        "CALC1:PAR:DEF:EXT 'cryocal_s22','S22'",
        "CALC1:PAR:DEF:EXT 'cryocal_forward','R2/B,1'",
        "CALC1:PAR:DEF:EXT 'cryocal_reverse','R1/A,2'",
        "CALC1:PAR:SEL 'cryocal_s11'",
        "SENS1:SWE:MODE HOLD",
        "TRIG:SOUR IMM",
        "FORM REAL,64",
        "FORM:BORD SWAP",
        "SENS1:CORR OFF",
        "SENS1:SWE:TYPE LIN",
        "SENS1:SWE:TIME:AUTO ON",
        "SOUR1:POW:COUP ON",
        "SOUR1:POW1:ATT:AUTO ON",
    ),
    guarded(*(PLAIN | {"SOUR1:POW2:CORR:OFFS?": "-2.00000000000E+001", "SENS1:SWE:GEN?": "ANAL"}).items()),
    *checked("SOUR1:POW2:CORR:OFFS 0"),
    ("SOUR1:POW2:CORR:OFFS?", ZERO),
    *checked("SENS1:SWE:GEN STEP"),
    ("SENS1:SWE:GEN?", "STEP"),
    guarded(*WATCHED),
    guarded(("SENS1:FREQ:STAR? MIN", "+1.00000000000E+007")),
    guarded(("SENS1:FREQ:STOP? MAX", "+5.00000000000E+010")),
    guarded(("SOUR1:POW1? MIN", "-2.70000000000E+001")),
]
SET = [
    *CLEAN_UP,
    guarded(("SOUR1:POW1? MAX", "+2.00000000000E+001")),
    *checked("SOUR1:POW1 -20", "SENS1:BWID 90", "SENS1:AVER:COUN 4", "SENS1:AVER ON"),
]
CONFIGURE = [*SET, *read_back(), guarded(("SENS1:SWE:POIN? MAX", "+16001")), *GRID, AXIS]


def trigger(sweep_time):
    return [
        "*CLS",
        UNCHANGED,
        *confirmed("OUTP ON"),
        *GRID,
        ("SENS1:SWE:TIME?", sweep_time),
        *confirmed("SENS1:AVER:CLE", "SENS1:SWE:GRO:COUN 4", "SENS1:SWE:MODE GRO"),
    ]


@pytest.mark.parametrize(
    "identity",
    [
        "Agilent Technologies,E8364C,MY49000000,A.09.42.12",
        "Agilent Technologies,N5224A,MY51440000,A.09.90.19",
        "Keysight Technologies,N5242A,MY48420000,A.10.65.01",
    ],
)
def test_the_family_is_known_by_model_whatever_the_maker(identity):
    with transcript(pna.LINE, 2 * [("*IDN?", identity)]) as link:
        assert pna.Pna(link, VirtualClock()).identify() == identity


def test_another_instrument_is_refused():
    exchanges = 2 * [("*IDN?", "Keysight Technologies,EDU36311A,CN6,K-01.08")]
    with transcript(pna.LINE, exchanges) as link, pytest.raises(InstrumentError, match="not a PNA"):
        pna.Pna(link, VirtualClock()).identify()


def test_an_averaged_sweep_far_longer_than_any_timeout():
    line_feeds = struct.unpack("<d", b"\n" * 8)[0]
    exchanges = [*CONFIGURE, *trigger("+6.00000000000E+002"), *[("SENS1:SWE:MODE?", "GRO")] * 1200]
    exchanges += [("SENS1:SWE:MODE?", "HOLD"), UNCHANGED]
    for index, name in enumerate(NAMES):
        exchanges += confirmed(f"CALC1:PAR:SEL 'cryocal_{name}'")
        exchanges.append(("CALC1:DATA? SDATA", block(index, 0.5, line_feeds, 0, 1, -index)))
    exchanges += [AXIS, ("OUTP?", "1"), NO_ERROR]
    exchanges += [guarded((f"STAT:QUES:INT:HARD:{register}?", "+0")) for register in ("EVEN", "COND")]
    with transcript(pna.LINE, exchanges) as link:
        data = pna.Pna(link, VirtualClock()).measure(SETTINGS, switch_terms=True)
    assert data.frequency_hz.tolist() == [4e9, 6e9, 8e9]
    assert data.s[0].tolist() == [[0.5j, 1 + 0.5j], [2 + 0.5j, 3 + 0.5j]]
    assert (data.s[1] == line_feeds).all()
    np.testing.assert_array_equal([term[2] for term in data.switch_terms], [1 - 4j, 1 - 5j])
    assert data.readback["if_bandwidth_hz"] == 100


def test_a_sweep_that_never_ends_meets_its_deadline():
    # 4 sweeps of 100 s allow 1618 s: 400 s asleep, then a question every 2 s.
    exchanges = [*CONFIGURE, *trigger("+1.00000000000E+002"), *[("SENS1:SWE:MODE?", "GRO")] * 611]
    with transcript(pna.LINE, exchanges) as link, pytest.raises(InstrumentError, match="within 1618 s"):
        pna.Pna(link, VirtualClock()).measure(SETTINGS)


@pytest.mark.parametrize(
    ("exchanges", "error", "message"),
    [
        ([*SET, *read_back(power="-1.70000000000E+001")], SettingError, "power_dbm to -17"),
        ([*SET, *read_back(bandwidth="+7.00000000000E+001")], SettingError, "if_bandwidth_hz to 70"),
        ([*CONFIGURE[:-1], ("SENS1:X?", block(4e9, 5e9, 6e9))], SettingError, "not the linear grid"),
        ([*CONFIGURE[:-1], ("SENS1:X?", block(4e9, 8e9))], SettingError, "16 bytes"),
        ([*CONFIGURE[:-1], ("SENS1:X?", block(4e9, 6e9, 8e9)[:-5])], LinkError, "SENS1:X"),
        ([*CONFIGURE[:-1], ("SENS1:X?", SILENCE)], LinkError, "SENS1:X"),
        (
            [*RF_OFF, "*CLS", ("CALC:PAR:DEL:ALL;:SYST:ERR?", '+106,"Requested measurement not found"'), NO_ERROR],
            InstrumentError,
            "106.*CALC:PAR:DEL:ALL",
        ),
        ([*CLEAN_UP, ("FORM:BORD?;:SOUR1:POW1? MAX", "+1")], LinkError, "makes no sense"),
        ([*CLEAN_UP, ("FORM:BORD?;:SOUR1:POW1? MAX", "SWAP;HOLD")], LinkError, "makes no sense"),
        (["OUTP OFF", ("OUTP?", "1")], InstrumentError, "did not switch RF off"),
    ],
)
def test_setting_up_stops_at_what_matters(exchanges, error, message):
    with transcript(pna.LINE, exchanges) as link, pytest.raises(error, match=message):
        pna.Pna(link, VirtualClock()).configure(SETTINGS)


def test_an_analyser_that_will_not_tell_its_most_points_is_set_to_them():
    rejected = [("FORM:BORD?;:SENS1:SWE:POIN? MAX", "SWAP"), ("SYST:ERR?", '-108,"Parameter not allowed"'), NO_ERROR]
    exchanges = [*SET, *read_back(), *rejected, *checked("SENS1:SWE:POIN MAX"), ("SENS1:SWE:POIN?", "+2")]
    for start_hz, stop_hz in ((4_000_000_000, 5_000_000_000), (6_000_000_000, 7_000_000_000)):
        exchanges += checked(f"SENS1:FREQ:STAR {start_hz}", f"SENS1:FREQ:STOP {stop_hz}", "SENS1:SWE:POIN 2")
        exchanges.append(("SENS1:X?", block(start_hz, stop_hz)))
    with transcript(pna.LINE, exchanges) as link:
        pna.Pna(link, VirtualClock()).configure(dataclasses.replace(SETTINGS, stop_hz=7e9, points=4))


def test_a_power_beyond_the_instrument_is_never_sent():
    with transcript(pna.LINE, CLEAN_UP) as link, pytest.raises(SettingError, match=r"-60 dBm is below.*-27 dBm"):
        pna.Pna(link, VirtualClock()).configure(dataclasses.replace(SETTINGS, power_dbm=-60))
