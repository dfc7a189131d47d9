"""A link that delivers one reply twice, at each place of a conversation in turn."""

import itertools

import numpy as np
import pytest

from cryocal.sim.simulator import Simulator
from cryocal_drivers import conformance, edu36311a, lakeshore, pna, pulser_202q
from cryocal_drivers.errors import LinkError
from cryocal_drivers.protocols import Rail, SweepSettings
from cryocal_drivers.transport import Link
from support import PERFECT, SMALL, THERMOMETER, assert_safe, measure, of_kind, quick_config, quick_text

CONFIG = quick_config(PERFECT | THERMOMETER)


class DuplicatingPort(conformance._Answering):
    def __init__(self, simulator, role, duplicated):
        super().__init__(None)
        self.simulator, self.role, self.duplicated, self.replies = simulator, role, duplicated, 0

    def write(self, data):
        if reply := b"".join(self.simulator.exchange(self.role, line) for line in data.splitlines()):
            self.replies += 1
            self._pending += reply + reply if self.replies == self.duplicated else reply


def use_supply(link, clock):
    supply, rail = edu36311a.Edu36311a(link, clock), Rail(3, 1.0, 0.02, 0.1, 0.1)

    def use():
        supply.ramp_to(rail, 0.2)
        on = [supply.voltage_v(rail), supply.voltage_v(rail), supply.current_a(rail), supply.fault(rail)]
        supply.ramp_off(rail)
        return [*on, supply.voltage_v(rail)]

    return supply, use


def use_thermometer(link, clock):
    thermometer = lakeshore.LakeShore(link, clock, model="336", channel="A")
    return thermometer, lambda: [round(thermometer.temperature_k(), 1) for _ in range(2)]


def use_pulser(link, clock):
    pulser = pulser_202q.Pulser202Q(link, pulse_length_s=0.01, invert=False)
    return pulser, lambda: [pulser.open_all(1), pulser.close_way(1, 2), pulser.believes_closed(1)]


def use_analyser(link, clock):
    analyser = pna.Pna(link, clock)
    return analyser, lambda: analyser.measure(SweepSettings(4e9, 8e9, 3, -20, 1e3, 1, switch_terms=False)).s


@pytest.mark.slow
@pytest.mark.parametrize(
    ("role", "make"),
    [("supply", use_supply), ("thermometer", use_thermometer), ("switches", use_pulser), ("vna", use_analyser)],
)
def test_no_duplicated_reply_changes_a_result(role, make):
    def result(duplicated):
        simulator = Simulator(CONFIG)
        port = DuplicatingPort(simulator, role, duplicated)
        driver, use = make(Link(role, port), simulator.clock)
        driver.identify()
        try:
            return use(), port.replies
        except LinkError:
            assert role == "vna"  # only blocks of data need another try
            return use(), port.replies

    expected, replies = result(None)
    assert replies > 4
    for duplicated in range(1, replies + 1):
        np.testing.assert_equal(result(duplicated)[0], expected, err_msg=f"reply {duplicated}")


@pytest.mark.slow
def test_a_run_survives_duplicated_replies_from_every_instrument(tmp_path):
    faults = [
        {"kind": "duplicate_reply", "instrument": role, "after_sweeps": sweeps}
        for role, sweeps in itertools.product(("vna", "supply", "switches", "thermometer"), (1, 3))
    ]
    done = measure(quick_text(SMALL | THERMOMETER | {"simulator.faults": faults}), tmp_path / "run")
    assert len(of_kind(done.events, "fault")) == len(faults)
    assert_safe(done.simulator)
