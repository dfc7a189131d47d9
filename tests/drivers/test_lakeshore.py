import pytest

from cryocal_drivers import lakeshore
from cryocal_drivers.clock import VirtualClock
from cryocal_drivers.errors import InstrumentError
from support.transcript import transcript


@pytest.mark.parametrize(
    ("model", "channel", "exchanges", "temperature_k"),
    [
        ("336", "B", [("KRDG? B", "+6.6012"), ("RDGST? B", "000")], 6.6012),
        ("336", "B", [("KRDG? B", "+1.4000"), ("RDGST? B", "016")], None),
        ("336", "B", [("KRDG? B", "+0.0000"), ("RDGST? B", "000")], None),
        ("372", "6", [("SCAN?", "06,0"), ("KRDG? 6", "+10.2310E-03"), ("RDGST? 6", "000")], 0.010231),
        ("372", "6", [("SCAN?", "02,1"), ("KRDG? 6", "+10.2310E-03"), ("RDGST? 6", "000")], 0.010231),
        ("372", "6", [("SCAN?", "02,0")], None),
    ],
)
def test_a_stale_or_invalid_reading_is_unknown(model, channel, exchanges, temperature_k):
    identity = ("*IDN?", f"LSCI,MODEL{model},LSA1234,1.3")
    with transcript(lakeshore.LINE, [identity, identity, *exchanges], reply_end="\r\n") as link:
        driver = lakeshore.LakeShore(link, VirtualClock(), model=model, channel=channel)
        assert driver.identify() == identity[1]
        assert driver.temperature_k() == temperature_k


LOOPS = {
    "372": ("6", 0, [("OUTMODE? 0", "5,06,0,0,1,001"), ("INTYPE? 6", "0,03,1,14,0,1")]),
    "336": ("B", 1, [("OUTMODE? 1", "1,2,0"), ("INTYPE? B", "3,1,5,1,1")]),
}


def hold(model, exchanges):
    channel, output, _ = LOOPS[model]
    with transcript(lakeshore.LINE, exchanges, reply_end="\r\n") as link:
        lakeshore.LakeShore(link, VirtualClock(), model=model, channel=channel).hold_k(0.15, output, 2)


@pytest.mark.parametrize("model", LOOPS)
def test_the_heater_comes_on_last_with_any_ramp_switched_off(model):
    _, out, loop = LOOPS[model]
    ramp = [(f"RAMP? {out}", "1,+0.5000"), f"RAMP {out},0,+0.5000", (f"RAMP? {out}", "0,+0.5000")]
    setpoint = [f"SETP {out},0.15", (f"SETP? {out}", "+150.000E-03")]
    hold(model, [*loop, *ramp, *setpoint, f"RANGE {out},2", (f"RANGE? {out}", "2"), (f"HTRST? {out}", "0")])


@pytest.mark.parametrize(
    ("exchanges", "words"),
    [
        ([("OUTMODE? 0", "2,06,0,0,1,001")], "not a closed loop"),
        ([("OUTMODE? 0", "5,A,0,0,1,001")], "on input 6"),
        ([LOOPS["372"][2][0], ("INTYPE? 6", "0,03,1,14,0,2")], "not in kelvin"),
        ([*LOOPS["372"][2], ("RAMP? 0", "1,1"), "RAMP 0,0,1", ("RAMP? 0", "1,1")], "still ramps"),
        ([*LOOPS["372"][2], ("RAMP? 0", "0,1"), "SETP 0,0.15", ("SETP? 0", "+300.0")], "setpoint 300 K"),
    ],
)
def test_no_heat_flows_in_a_loop_that_is_not_fit(exchanges, words):
    with pytest.raises(InstrumentError, match=words):
        hold("372", exchanges)
