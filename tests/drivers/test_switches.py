import contextlib

import pytest

from cryocal_drivers import pulser_202q
from cryocal_drivers.errors import InstrumentError, LinkError
from cryocal_drivers.radiall import move_switch
from support.transcript import SILENCE, transcript

IDENTITY = "202Q-lab,Switch Controller,001,0.0.1"
ARM = ["SW2:PULS 15", ("SW2:PULS?", "15"), "SW2:INV 0", ("SW2:INV?", "0")]
SET = "SW2:PULS 15\nSW2:INV 0\n"
OPEN_3 = [*ARM, ("SW2:PORT?", "3"), (f"{SET}SW2:PORT?\nSW2:PORT 0", "3")]
CLOSE_5 = [*ARM, ("SW2:PORT?", "0"), (f"{SET}SW2:PORT?\nSW2:PORT 5", "0"), ("SW2:PORT?", "5")]


@contextlib.contextmanager
def pulser(exchanges):
    with transcript(pulser_202q.LINE, exchanges, reply_end="\r\n") as link:
        yield pulser_202q.Pulser202Q(link, pulse_length_s=0.015, invert=False)


def move(driver, closed):
    move_switch(driver, 2, closed=closed, target=5, guard=contextlib.nullcontext)


def test_identity_after_the_restart_that_opening_its_port_causes():
    banner = b"Setting up Switch Matrix firmware with 3 switches.\r\nTheir port counts are:\r\n6\r\n"
    with pulser([("*IDN?", SILENCE), ("*IDN?", banner), *2 * [("*IDN?", IDENTITY)]]) as driver:
        assert driver.identify() == IDENTITY


def test_the_old_way_is_opened_before_the_new_one_is_closed():
    with pulser([*OPEN_3, ("SW2:PORT?", "0"), *CLOSE_5]) as driver:
        move(driver, closed=3)


def test_from_an_unknown_position_every_way_is_opened_first():
    with pulser([*ARM, (f"{SET}SW2:*RST", "TRUE"), *CLOSE_5]) as driver:
        move(driver, closed=None)


@pytest.mark.parametrize(
    ("exchanges", "error"),
    [
        pytest.param([*ARM, ("SW2:PORT?", "0")], InstrumentError, id="the controller forgot the closed way"),
        pytest.param(2 * ["SW2:PULS 15", ("SW2:PULS?", "1000")], InstrumentError, id="wrong pulse length"),
        pytest.param([*OPEN_3, ("SW2:PORT?", SILENCE)], LinkError, id="no outcome"),
    ],
)
def test_in_doubt_nothing_is_closed_and_no_pulse_is_repeated(exchanges, error):
    with pulser(exchanges) as driver, pytest.raises(error):
        move(driver, closed=3)
