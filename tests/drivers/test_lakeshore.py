import pytest

from cryocal_drivers import lakeshore
from cryocal_drivers.clock import VirtualClock
from transcript import transcript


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
    with transcript(lakeshore.LINE, [identity, *exchanges], reply_end="\r\n") as link:
        driver = lakeshore.LakeShore(link, VirtualClock(), model=model, channel=channel)
        assert driver.identify() == identity[1]
        assert driver.temperature_k() == temperature_k
