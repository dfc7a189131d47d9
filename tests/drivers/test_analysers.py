"""What every analyser's driver must do, on the simulated models as their last users left them."""

import dataclasses
import re

import numpy as np
import pytest

from cryocal.config.analysers import MODELS
from cryocal.config.drivers import load_plugin
from cryocal.errors import InputError
from cryocal.sim.simulator import Simulator
from cryocal_drivers import conformance
from cryocal_drivers.clock import VirtualClock
from cryocal_drivers.errors import InstrumentError, SettingError, UpsetError
from cryocal_drivers.plugin import Context
from cryocal_drivers.protocols import SweepSettings
from cryocal_drivers.sweep_grid import grid_hz, segment_pieces
from support import PERFECT, of_kind, quick_config, send, when

# At the bench's max_power, and at a bandwidth that allows an analog sweep.
SETTINGS = SweepSettings(4e9, 8e9, points=5, power_dbm=-10, if_bandwidth_hz=10e3, averages=2, switch_terms=True)
DIALECTS = ["E5080B", "ZNB20", "E5071C", "M5180"]
TRIGGER = {"E5080B": "SENS1:SWE:MODE GRO", "ZNB20": "INIT1:IMM", "E5071C": "*TRG", "M5180": "*TRG"}
ENA_CHANGES = [
    "SOUR:POW 0",
    "SOUR:POW:PORT:COUP OFF;:SOUR:POW:PORT2 0",
    "SOUR:POW:PORT2:CORR ON",
    "SENS:CORR:EXT ON",
    "SENS:OFFS ON",
    "SENS:SWE:TYPE LOG",
    "SENS:FREQ:STOP 9e9",
    "CALC:PAR1:DEF S22",
    "TRIG:POIN ON",
    "INIT:CONT OFF",
]
CHANGES = {
    "E5080B": ["SOUR:POW1:CORR:OFFS -5", "CALC:MEAS1:PAR 'S22'", "SENS:CORR ON", "FORM ASC"],
    "ZNB20": [
        "SOUR:POW 0",
        "SOUR:POW2:OFFS 5,CPAD",
        "SOUR:POW1:CORR:STAT ON",
        "SOUR:POW2:STAT OFF",
        "SENS:CORR:EDEL1:TIME 1.1e-9",
        "SENS:PORT1:ZREF 75,0",
        "SENS:AVER:MODE FLAT",
        "SENS:SWE:GEN ANAL",
        "SENS:SWE:TYPE LOG",
        "CALC2:PAR:SDEF 'theirs','S21';:SOUR2:POW 5",
        "INIT:CONT ON",
        "FORM:BORD NORM",
    ],
    "E5071C": [*ENA_CHANGES, "DISP:SPL D1_2", "FORM:DATA REAL32", "SENS:SWE:GEN ANAL"],
    "M5180": [*ENA_CHANGES, "DISP:SPL 2", "SENS:SWE:POIN:TIME 0.3"],
}


def make(model, link, clock, split=None):
    return load_plugin("vna", MODELS[model].driver).make(Context(link, clock, {"test_set": split}))


def connect(model, *faults, changes=PERFECT, alter=lambda message: message, split=None):
    own = {"bench.vna.driver": MODELS[model].driver, "bench.vna.max_power": "-10 dBm", "simulator.analyser": model}
    simulator = Simulator(quick_config(changes | own | {"simulator.faults": list(faults)}))
    link = conformance.link_to(
        lambda message: simulator.exchange("vna", alter(message).encode()).removesuffix(b"\n") or None
    )
    driver = make(model, link, simulator.clock, split)
    assert model in driver.identify()
    return driver, simulator


def waves(simulator, frequency_hz):
    """a1, b1, a2 and b2 for each source port, straight from the simulated cryostat."""
    return simulator.cryostat.waves(frequency_hz, simulator.cryostat.conditions(simulator.clock.now()))


def assert_true(data, simulator):
    w = waves(simulator, data.frequency_hz)
    s = np.array([[w[into, 2 * out + 1] / w[into, 2 * into] for into in (0, 1)] for out in (0, 1)])
    np.testing.assert_allclose(data.s, s.transpose(2, 0, 1), rtol=1e-5)
    if data.switch_terms is not None:
        np.testing.assert_allclose(data.switch_terms, [w[0, 2] / w[0, 3], w[1, 0] / w[1, 1]], rtol=1e-5)
    assert simulator.events.violations == []


@pytest.mark.parametrize("model", MODELS)
def test_it_conforms_and_gives_the_true_data_from_the_state_that_it_finds(model):
    driver, simulator = connect(model)
    assert_true(driver.measure(SETTINGS, switch_terms=True), simulator)
    conformance.check_analyser(driver, SETTINGS)
    conformance.check_identify(lambda link: make(model, link, VirtualClock()))
    limits, table = driver.capabilities(), MODELS[model]
    assert limits.lowest_hz <= 10e6 < 18e9 <= limits.highest_hz
    assert limits.most_points >= 1601
    for power_dbm in (table.lowest_level_dbm - table.attenuator_db, table.highest_level_dbm):
        driver.configure(dataclasses.replace(SETTINGS, power_dbm=power_dbm))
    assert simulator.events.violations == []


@pytest.mark.parametrize("model", DIALECTS)
def test_the_state_that_it_finds_would_do_harm(model):
    _, simulator = connect(model)
    send(simulator, "vna", "SOUR1:POW -10;:OUTP ON")
    assert simulator.events.violations


@pytest.mark.parametrize(("model", "command"), [(model, each) for model in CHANGES for each in CHANGES[model]])
def test_a_change_at_the_front_panel_is_undone_before_rf_goes_on(model, command):
    driver, simulator = connect(model)
    driver.configure(SETTINGS)
    assert int(send(simulator, "vna", command, "SYST:ERR?").split(",")[0]) == 0
    assert_true(driver.measure(SETTINGS), simulator)


@pytest.mark.parametrize("model", DIALECTS)
def test_what_it_cannot_do_is_refused_with_rf_off(model):
    driver, simulator = connect(model)
    for change in ({"power_dbm": -120}, {"stop_hz": 30e9}, {"source_attenuation_db": 70}, {"if_bandwidth_hz": 2e7}):
        with pytest.raises(SettingError):
            driver.measure(dataclasses.replace(SETTINGS, **change))
        assert not simulator.cryostat.rf_on


@pytest.mark.parametrize("model", DIALECTS)
def test_rf_that_stays_on_or_is_switched_off_by_hand_is_an_error(model):
    driver, simulator = connect(model, alter=lambda message: "" if message == "OUTP OFF" else message)
    with pytest.raises(InstrumentError, match="did not switch RF off"):
        driver.configure(SETTINGS)
    driver, simulator = connect(model)
    when(simulator, TRIGGER[model], lambda: send(simulator, "vna", "OUTP OFF"))
    with pytest.raises(InstrumentError, match="switched off during the sweep"):
        driver.measure(SETTINGS)


@pytest.mark.parametrize("model", DIALECTS)
def test_a_long_sweep_is_waited_for_and_one_that_never_ends_is_not(model):
    driver, simulator = connect(model)
    slow, began_s = dataclasses.replace(SETTINGS, if_bandwidth_hz=10, averages=900), simulator.clock.now()
    assert_true(driver.measure(slow), simulator)
    assert 900 < simulator.clock.now() - began_s < 1100  # two ports, 5 points of 0.1 s
    simulator.instruments["vna"]._analyser.channels[1].advance = lambda now_s: False
    with pytest.raises(UpsetError, match="did not finish its sweep"):
        driver.measure(slow)


@pytest.mark.parametrize("model", DIALECTS)
def test_one_parameter_drives_one_port(model):
    driver, simulator = connect(model)
    s = driver.measure(dataclasses.replace(SETTINGS, parameters=("S21",))).s
    assert np.isfinite(s).all(axis=0).tolist() == [[False, False], [True, False]]
    assert simulator.instruments["vna"]._analyser.channels[1].sources == {0}


@pytest.mark.parametrize("model", DIALECTS)
def test_crossed_receivers(model):
    split = {"receivers": ["B", "A"], "references": ["R2", "R1"], "reference_path": "internal"}
    driver, simulator = connect(model, split=split)
    data = driver.measure(dataclasses.replace(SETTINGS, switch_terms=False))
    w = waves(simulator, data.frequency_hz)
    np.testing.assert_allclose(data.s[:, 0, 0], w[0, 3] / w[0, 2], rtol=1e-5)


@pytest.mark.parametrize("model", ["ZNB20", "E5071C", "M5180"])
def test_more_averages_than_it_can_take_are_shared_among_passes(model):
    driver, _ = connect(model, changes={"simulator.imperfections": False})
    weak = dataclasses.replace(SETTINGS, points=400, power_dbm=-50, parameters=("S21",), switch_terms=False)

    def noise(averages):
        first, second = (driver.measure(dataclasses.replace(weak, averages=averages)) for _ in range(2))
        assert first.readback["averages"] == averages
        return np.std(first.s[:, 1, 0] - second.s[:, 1, 0])

    assert noise(3600) == pytest.approx(noise(100) / 6, rel=0.15)


@pytest.mark.parametrize("segments", [None, ((4e9, 4.1e9, 11), (5e9, 6e9, 2000), (7e9, 8e9, 1490))])
def test_an_e5071c_takes_more_than_1601_points_in_pieces(segments):
    driver, simulator = connect("E5071C")
    data = driver.measure(dataclasses.replace(SETTINGS, points=3501, segments=segments))
    np.testing.assert_allclose(data.frequency_hz, grid_hz(segments or ((4e9, 8e9, 3501),)), rtol=0, atol=1)
    assert_true(data, simulator)


def test_segments_are_shared_among_tables():
    segments = tuple((start_hz, start_hz + 1.0, 2) for start_hz in range(0, 50, 10))
    assert segment_pieces(segments, 100, 2) == [segments[:2], segments[2:4], segments[4:]]


@pytest.mark.parametrize("model", DIALECTS)
def test_half_a_hertz_between_points_survives(model):
    data = connect(model)[0].measure(dataclasses.replace(SETTINGS, stop_hz=4e9 + 500, points=1001))
    np.testing.assert_allclose(np.diff(data.frequency_hz), 0.5, atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("model", DIALECTS)
def test_any_lost_command_gives_an_error_or_the_true_data(model):
    sent = []
    quick = dataclasses.replace(SETTINGS, points=2, averages=1)
    connect(model, alter=lambda message: sent.append(message) or message)[0].measure(quick, switch_terms=True)
    for lost in {message for message in sent if "?" not in message}:
        driver, simulator = connect(model, alter=lambda message, lost=lost: "" if message == lost else message)
        try:
            data = driver.measure(quick, switch_terms=True)
        except InstrumentError:
            assert simulator.events.violations == [], lost
        else:
            assert_true(data, simulator)


@pytest.mark.slow
@pytest.mark.parametrize("model", DIALECTS)
def test_replies_that_come_twice_give_an_error_or_the_true_data(model):
    driver, simulator = connect(model, {"kind": "duplicate_reply", "chance": 0.03, "lasts": "1000 h"})
    events, good = [], 0
    simulator.events.listeners.append(events.append)
    for _ in range(20):
        try:
            data = driver.measure(SETTINGS, switch_terms=False)
        except InstrumentError:
            continue
        assert_true(data, simulator)
        good += 1
    assert good >= 5
    assert len(of_kind(events, "fault")) >= 10


@pytest.mark.parametrize("model", ["E5080B", "ZNB20"])
@pytest.mark.parametrize("kind", ["unlevelled", "unlocked"])
def test_a_bad_source_is_noticed(model, kind):
    with pytest.raises(UpsetError, match="The source"):
        connect(model, {"kind": kind, "lasts": "1 h"})[0].measure(SETTINGS)


@pytest.mark.parametrize("driver", ["znb", "cmt"])
def test_a_table_that_asks_for_what_the_analyser_lacks_is_refused(driver):
    changes = {"bench.vna.driver": driver, "bench.vna.test_set.reference_path": "external"}
    with pytest.raises(InputError) as refused:
        quick_config(changes, "resonator-quick")
    assert re.search(r"reference_path: .*cannot switch(.|\n)*attenuator.max: must be \"0 dB\"", str(refused.value))
