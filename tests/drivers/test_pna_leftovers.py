"""The PNA driver on a simulated analyser that was left in a bad state, has a bad source, or loses commands."""

import dataclasses
import re

import numpy as np
import pytest

from cryocal.sim.simulator import Simulator
from cryocal_drivers import pna
from cryocal_drivers.conformance import link_to
from cryocal_drivers.errors import InstrumentError, SettingError, UpsetError
from cryocal_drivers.protocols import SweepSettings
from support import PERFECT, quick_config, send

# At the bench's max_power, and at a bandwidth that allows an analog sweep.
SETTINGS = SweepSettings(4e9, 8e9, points=5, power_dbm=-10, if_bandwidth_hz=10e3, averages=2, switch_terms=False)
LEFTOVERS = [
    "SOUR:POW1:CORR:OFFS -5",
    "SOUR:POW1:ALC:REC:OFFS -5",
    "SOUR:POW2:CORR ON",
    "SOUR:POW2:ALC:REC ON",
    "SOUR:POW1:ALC OPEN",
    "SENS:SWE:SPE FAST",
    "SENS:FOM ON",
    "SENS:SWE:GEN ANAL",
]


def connect(*faults, alter=lambda message: message):
    changes = {"bench.vna.max_power": "-10 dBm", "experiment.sweep.power": "-10 dBm", "simulator.faults": list(faults)}
    simulator = Simulator(quick_config(PERFECT | changes))
    link = link_to(lambda message: simulator.exchange("vna", alter(message).encode())[:-1] or None)
    send(simulator, "vna", "OUTP OFF")
    return pna.Pna(link, simulator.clock), simulator


@pytest.fixture(scope="module")
def truth():
    """At 1 kHz every sweep is stepped."""
    return connect()[0].measure(dataclasses.replace(SETTINGS, if_bandwidth_hz=1e3)).s


@pytest.mark.parametrize("command", LEFTOVERS)
def test_what_was_left_or_is_changed_later_does_no_harm(command, truth):
    driver, simulator = connect()
    for _ in ("left before the set-up", "changed after it"):
        driver.rf_off()
        assert send(simulator, "vna", command, "SYST:ERR?").startswith("+0")
        np.testing.assert_allclose(driver.measure(SETTINGS).s, truth, rtol=1e-5)
    assert simulator.events.violations == []


@pytest.mark.parametrize("command", LEFTOVERS)
def test_each_leftover_would_do_harm(command, truth):
    driver, simulator = connect()
    driver.configure(SETTINGS)
    send(simulator, "vna", command, "SOUR:POW -10;:OUTP ON;:FORM ASC;:SENS:SWE:MODE SING")
    simulator.clock.sleep(1)
    s11 = np.array(simulator.exchange("vna", b"CALC:DATA? SDATA").split(b","), float).view(complex)
    assert simulator.events.violations or not np.allclose(s11, truth[:, 0, 0], rtol=0.01)


def test_an_offset_that_stays_is_refused_with_rf_off():
    driver, simulator = connect(alter=lambda message: "" if message.endswith("OFFS 0") else message)
    send(simulator, "vna", "SOUR:POW2:CORR:OFFS -20")
    with pytest.raises(SettingError, match="keeps SOUR1:POW2:CORR:OFFS at -2"):
        driver.measure(SETTINGS)
    assert not simulator.cryostat.rf_on


@pytest.mark.parametrize("lacking", [r":ALC|POW\d:CORR|FOM|OFFS|SPE|TRIG:MODE|POW:ATT|INT:HARD", r"GEN\?"])
def test_firmware_that_lacks_these_commands_still_measures(lacking, truth):
    driver, simulator = connect(alter=lambda message: re.sub(lacking, "UNKNOWN", message))
    send(simulator, "vna", "SENS:SWE:GEN ANAL")
    np.testing.assert_allclose(driver.measure(SETTINGS).s, truth, rtol=1e-5)


def test_a_receiver_attenuator_is_kept_stored_and_put_back(truth):
    driver, simulator = connect()
    for loss_db in (20, 0):
        send(simulator, "vna", f"SENS:POW:ATT BREC,{loss_db}")
        data = driver.measure(SETTINGS)
        assert (data.readback["receiver_a_attenuation_db"], data.readback["receiver_b_attenuation_db"]) == (0, 20)
        np.testing.assert_allclose(data.s, truth * [[1], [0.1]], rtol=1e-5)


@pytest.mark.parametrize(("kind", "words"), [("unlevelled", "unlevelled"), ("unlocked", "phase lock")])
def test_a_sweep_with_a_bad_source_is_repeated_or_refused(kind, words, caplog):
    connect({"kind": kind})[0].measure(SETTINGS)
    assert words in caplog.text
    with pytest.raises(UpsetError, match=words):
        connect({"kind": kind, "lasts": "1 h"})[0].measure(SETTINGS)


@pytest.mark.parametrize("command", ["CALC1:PAR:SEL 'cryocal_s12'", "SENS1:AVER:CLE", "SENS1:SWE:GRO:COUN", "OUTP ON"])
def test_a_lost_command_is_noticed(command, truth):
    lost = []

    def lose_once(message):
        if message.startswith(command) and not lost:
            lost.append(message)
            return ""
        return message

    driver, _ = connect(alter=lose_once)
    with pytest.raises(InstrumentError, match="did not answer"):
        driver.measure(SETTINGS)
    np.testing.assert_allclose(driver.measure(SETTINGS).s, truth, rtol=1e-5)
