import pytest

from cryocal_drivers import numato, zaber
from cryocal_drivers.clock import VirtualClock
from cryocal_drivers.errors import InstrumentError
from support.transcript import transcript


@pytest.mark.parametrize("blank", [b"", b"\n\r"], ids=["plain", "echoing the line end"])
def test_numato_replies_are_found_behind_their_echo_and_prompt(blank):
    exchanges = [
        *2 * [("ver", b"ver\n\r" + blank + b"00000008\n")],
        ("relay read B", b"\r>relay on B\n\r>relay read B\n\r" + blank + b"on\n"),
        ("relay read 0", b"\r>relay read 0\n\roff\n"),
        "relay off V",
    ]
    with transcript(numato.LINE, exchanges, sent_end="\n\r") as link:
        board = numato.Numato(link)
        assert "00000008" in board.identify()
        assert (board.is_on(11), board.is_on(0)) == (True, False)
        board.set(31, on=False)


def test_a_numato_version_may_hold_a_dot():
    with transcript(numato.LINE, 2 * [("ver", b"ver\n\rA0M10.01\n")], sent_end="\n\r") as link:
        assert "A0M10.01" in numato.Numato(link).identify()


def stage(link):
    return zaber.Zaber(link, VirtualClock(), device=2, steps_per_turn=3600, speed_deg_per_s=5)


def test_zaber_homes_only_when_it_must_and_passes_over_what_is_not_its_reply():
    exchanges = [
        ("/2 0 0", "@02 0 00 OK IDLE WR 0"),
        ("/2 0 1 warnings clear", "@02 0 01 OK IDLE WR 01 WR"),
        ("/2 0 2", "@02 0 02 OK IDLE WR 0"),
        ("/2 0 3 home", "@02 0 03 OK BUSY WR 0"),
        (
            "/2 0 4",
            "!02 1 IDLE --\r\n#02 0 text\r\n@01 0 04 OK BUSY -- 0\r\n@02 0 99 OK BUSY -- 0\r\n@02 0 04 OK IDLE -- 0",
        ),
        ("/2 0 5 get pos", "@02 0 05 OK IDLE -- 0:8D"),
        ("/2 0 6 move abs 125", "@02 0 06 OK BUSY -- 0"),
        ("/2 0 7", "@02 0 07 OK BUSY -- 0"),
        ("/2 0 8", "@02 0 08 OK IDLE -- 0"),
    ]
    with transcript(zaber.LINE, exchanges, reply_end="\r\n") as link:
        driver = stage(link)
        driver.home()
        driver.move_to(12.5)


@pytest.mark.parametrize(
    ("rest", "message"),
    [
        ([("/2 0 1 move abs 50", "@02 0 01 RJ IDLE -- BADDATA")], "refused 'move abs 50' with BADDATA"),
        (
            [
                ("/2 0 1 move abs 50", "@02 0 01 OK BUSY -- 0"),
                ("/2 0 2", "@02 0 02 OK IDLE FS 0"),
                ("/2 0 3 stop", "@02 0 03 OK IDLE FS 0"),
            ],
            "a stall",
        ),
    ],
)
def test_a_zaber_move_that_goes_wrong(rest, message):
    exchanges = [("/2 0 0 get pos", "@02 0 00 OK IDLE -- 0"), *rest]
    with transcript(zaber.LINE, exchanges, reply_end="\r\n") as link, pytest.raises(InstrumentError, match=message):
        stage(link).move_to(5)
