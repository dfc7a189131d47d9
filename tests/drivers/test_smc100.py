import contextlib

import pytest

from cryocal_drivers import smc100
from cryocal_drivers.clock import VirtualClock
from cryocal_drivers.errors import InstrumentError
from support.transcript import transcript

STOP = ["1ST", ("1TE", "1TE@")]
BEFORE_MOVE = [("1TP", "1TP0"), ("1VA?", "1VA5")]


@contextlib.contextmanager
def stage(exchanges):
    with transcript(smc100.LINE, exchanges, sent_end="\r\n", reply_end="\r\n") as link:
        yield smc100.Smc100(link, VirtualClock())


def command(text, outcome="@"):
    return [("1TE", "1TE@"), text, ("1TE", f"1TE{outcome}")]


def test_identity_and_line_settings():
    with stage([("1VE", "1VE SMC - Controller-driver version 1.00r")]) as driver:
        assert driver.identify() == "SMC - Controller-driver version 1.00r"
    assert (smc100.LINE.baud, smc100.LINE.xon_xoff) == (57600, True)


def test_homing():
    limits = [("1SL?", "1SL-10"), ("1SR?", "1SR360"), ("1OH?", "1OH2.5")]
    with stage([("1TS", "1TS00000A"), *limits, *command("1OR"), ("1TS", "1TS00001E"), ("1TS", "1TS000032")]) as driver:
        driver.home()


@pytest.mark.parametrize(
    "exchanges", [[("1TS", "1TS000033")], [("1TS", "1TS00003C"), *command("1MM1"), ("1TS", "1TS000034")]]
)
def test_a_stage_that_has_its_reference_is_not_homed_again(exchanges):
    with stage(exchanges) as driver:
        driver.home()


def test_a_move_is_over_when_the_controller_is_ready():
    exchanges = [*BEFORE_MOVE, *command("1PA355.0000"), ("1TS", "1TS000028"), ("1TS", "1TS000033")]
    with stage([*exchanges, ("1TP", "1TP354.9998")]) as driver:
        driver.move_to(355)
        assert driver.position_deg() == 354.9998


@pytest.mark.parametrize(
    ("exchanges", "message"),
    [
        ([*BEFORE_MOVE, *command("1PA5.0000", "G")], "beyond the travel limits"),
        ([*BEFORE_MOVE, *command("1PA5.0000"), ("1TS", "1TS00203D"), *STOP], "following error"),
        ([*BEFORE_MOVE, *command("1PA5.0000"), ("1TS", "1TS00000F")], "state 0F"),
        ([*BEFORE_MOVE, *command("1PA5.0000"), *[("1TS", "1TS000028")] * 122, *STOP], "still moving"),
        ([("1TP", "1TS000033")], "makes no sense"),
    ],
)
def test_a_move_that_goes_wrong(exchanges, message):
    with stage(exchanges) as driver, pytest.raises(InstrumentError, match=message):
        driver.move_to(5)
