"""Each conformance check passes our driver on the simulator, and fails the same driver with one flaw."""

import dataclasses
import functools

import numpy as np
import pytest

from cryocal.sim.simulator import Simulator
from cryocal_drivers import conformance, edu36311a, lakeshore, pna, pulser_202q, smc100
from cryocal_drivers.protocols import Rail, SweepSettings
from support import PERFECT, THERMOMETER, quick_config, send

CONFIG = quick_config(PERFECT | THERMOMETER)


def link(simulator, role):
    def answer(message):
        return b"".join(simulator.exchange(role, line) for line in message.encode().splitlines())[:-1] or None

    return conformance.link_to(answer)


def analyser(simulator):
    driver = pna.Pna(link(simulator, "vna"), simulator.clock)
    settings = SweepSettings(3e9, 4e9, 11, -20, 1e3, 1, switch_terms=True)
    return driver, lambda driver: conformance.check_analyser(driver, settings)


def pulser(simulator):
    driver = pulser_202q.Pulser202Q(link(simulator, "switches"), pulse_length_s=0.01, invert=False)
    return driver, lambda driver: conformance.check_pulser(driver, 1, lambda: simulator.cryostat.closed_ways[1])


def supply(simulator):
    driver = edu36311a.Edu36311a(link(simulator, "supply"), simulator.clock)
    return driver, lambda driver: conformance.check_supply(driver, Rail(3, 0.9, 0.002, 0.05, 0.1), simulator.clock)


def coil_supply(simulator):
    driver = edu36311a.Edu36311a(link(simulator, "supply"), simulator.clock)
    instrument, changes_s = simulator.instruments["supply"], []
    output = instrument.outputs[3]

    def is_live():
        instrument.advance()
        return output.terminal_v > 0

    def watch(voltage_v, left_s):
        if (voltage_v > 0) != (len(changes_s) % 2 == 1):
            changes_s.append(simulator.clock.now() + left_s)

    instrument.coils = 3, watch
    send(simulator, "supply", "VOLT 5,(@3)", "OUTP 1,(@3)")
    return driver, lambda driver: conformance.check_coil_supply(
        driver,
        3,
        voltage_v=5,
        current_limit_a=0.5,
        length_s=0.02,
        is_live=is_live,
        pulse_lengths_s=lambda: np.diff(changes_s)[::2].tolist(),
    )


def stage(simulator):
    driver = smc100.Smc100(link(simulator, "perturber"), simulator.clock)
    return driver, lambda driver: conformance.check_stage(driver)


def thermometer(simulator):
    driver = lakeshore.LakeShore(link(simulator, "thermometer"), simulator.clock, model="336", channel="A")
    return driver, lambda driver: conformance.check_thermometer(driver)


def heater(simulator):
    driver, instrument = thermometer(simulator)[0], simulator.instruments["thermometer"]
    return driver, lambda driver: conformance.check_heater(
        driver, 1, setpoint_k=8, heater_range=2, held_k=lambda: instrument.setpoint if instrument.range else None
    )


def skipped(method, *arguments):
    pass


def twice(method, *arguments):
    method(*arguments)
    method(*arguments)


def returning(value):
    return lambda method, *arguments: value


def with_data(**changes):
    def measure(method, settings, **options):
        data = method(settings, **options)
        return dataclasses.replace(data, **{name: change(getattr(data, name)) for name, change in changes.items()})

    return measure


def with_settings(**changes):
    return lambda method, settings, **options: method(dataclasses.replace(settings, **changes), **options)


class Flawed:
    """A driver with one method changed for its callers, and not for its own use."""

    def __init__(self, driver, name, flaw):
        self._driver = driver
        setattr(self, name, functools.partial(flaw, getattr(driver, name)))

    def __getattr__(self, name):
        return getattr(self._driver, name)


def check(bench, name=None, flaw=None):
    driver, run = bench(Simulator(CONFIG))
    run(Flawed(driver, name, flaw) if name else driver)


@pytest.mark.parametrize("bench", [analyser, pulser, supply, coil_supply, stage, thermometer, heater])
def test_our_driver_passes(bench):
    check(bench)


@pytest.mark.parametrize(
    "change",
    [
        with_settings(parameters=("S11", "S21", "S12", "S22"), segments=None),
        with_data(readback=lambda readback: {"power_dbm": readback["power_dbm"]}),
    ],
)
def test_an_analyser_may_ignore_what_is_optional(change):
    check(analyser, "measure", change)


FLAWS = [
    (analyser, "identify", returning(""), "the same text"),
    (analyser, "rf_is_on", returning(False), "must see the RF"),
    (analyser, "configure", skipped, "out of range"),
    (analyser, "measure", with_data(s=lambda s: s[1:]), r"\(points, 2, 2\)"),
    (analyser, "measure", with_data(s=np.nan_to_num), "NaN, not zero"),
    (analyser, "measure", with_data(frequency_hz=lambda hz: hz / 1e9), "frequencies"),
    (analyser, "measure", with_data(switch_terms=lambda terms: None), "switch terms"),
    (analyser, "measure", with_data(readback=lambda readback: {}), "power_dbm"),
    (analyser, "measure", with_data(readback=lambda readback: readback | {"averages": "1"}), "finite number"),
    (analyser, "measure", with_settings(parameters=("S11", "S22")), "S21 was asked for"),
    (pulser, "close_way", skipped, "close that way"),
    (pulser, "open_way", skipped, "open that way"),
    (pulser, "release", lambda method: method.__self__.open_all(1), "move nothing"),
    (supply, "ramp_to", skipped, "max_voltage_v"),
    (supply, "ramp_off", lambda method, rail: method(dataclasses.replace(rail, ramp_rate_v_per_s=9)), "its rate"),
    (supply, "fault", returning(None), "fault must be None"),
    (supply, "current_a", returning(1.0), "within its limit"),
    (coil_supply, "end_pulse", skipped, "switch the output off"),
    (coil_supply, "arm_pulse", lambda method, *arguments: method(*arguments[:3], 0.02), "length asked for"),
    (coil_supply, "fire_pulse", skipped, "one pulse"),
    (coil_supply, "fire_pulse", twice, "one pulse"),
    (stage, "move_to", skipped, "only once it is there"),
    (stage, "travel_deg", returning((360, 0)), "lower limit first"),
    (thermometer, "temperature_k", returning(-269.0), "in kelvin"),
    (heater, "hold_k", skipped, "that setpoint"),
    (heater, "hold_k", lambda method, setpoint_k, *rest: method(8, *rest), "that setpoint"),
    (heater, "heater_off", skipped, "switch the heater off"),
]


@pytest.mark.parametrize(("bench", "name", "flaw", "rule"), FLAWS)
def test_a_flaw_is_found(bench, name, flaw, rule):
    with pytest.raises(AssertionError, match=rule):
        check(bench, name, flaw)


class Credulous:
    def __init__(self, link):
        self.identify = lambda: link.query("*IDN?")


@pytest.mark.parametrize("check_driver", [conformance.check_identify, conformance.check_manners])
@pytest.mark.parametrize(
    ("make", "rule"), [(Credulous, "another model"), (lambda link: link.write("*RST"), "must send nothing")]
)
def test_a_driver_that_talks_first_or_accepts_any_model_fails(check_driver, make, rule):
    with pytest.raises(AssertionError, match=rule):
        check_driver(make)
