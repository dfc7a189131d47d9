"""The simulator as a careless client finds it, through plain pyvisa."""

import contextlib

import numpy as np
import pytest
import pyvisa

from cryocal.sim.cavity import Cavity
from cryocal.sim.simulator import Simulator
from support import quick_config


@pytest.fixture
def manager(config_file):
    with contextlib.closing(pyvisa.ResourceManager(f"{config_file}@cryocal")) as manager:
        yield manager


@pytest.fixture
def simulator(manager):
    return manager.visalib.simulator


@pytest.fixture
def instrument(manager):
    return lambda role: manager.open_resource(f"TCPIP0::simulator::{role}::INSTR", read_termination="\n")


@pytest.fixture
def vna(instrument):
    vna = instrument("vna")
    vna.write("SENS:FREQ:STAR 4 GHz;STOP 8e9;:FORM REAL,64")
    return vna


def sweep(vna):
    assert vna.query("SENS:SWE:MODE SING;*OPC?") == "+1"
    return read(vna)


def read(vna):
    return (
        vna.query_binary_values("CALC:DATA? SDATA", "d", is_big_endian=True, container=np.array)
        .astype(float)
        .view(complex)
    )


def bias(supply):
    supply.write("VOLT 0.3, (@2);:OUTP 1, (@2);:OUTP 1, (@1)")
    for voltage in np.arange(1, 8) / 10:
        supply.write(f"VOLT {voltage}, (@1)")


def test_it_is_a_pyvisa_backend(manager):
    assert len(manager.list_resources()) == 4
    assert manager.open_resource(manager.list_resources()[0]).query("*IDN?").split(",")[1] == "E8364C"
    with pytest.raises(pyvisa.VisaIOError):
        manager.open_resource("GPIB0::16::INSTR")


def test_a_pulse_under_bias_is_a_violation_and_kills_the_amplifier(instrument, simulator, vna):
    vna.write("CALC:PAR:EXT 'through','S21';SEL 'through';:OUTP OFF")
    instrument("switches").write("*RST\nSW1:PORT 1\nSW2:PORT 1")
    bias(instrument("supply"))
    vna.write("OUTP ON")
    healthy = np.abs(sweep(vna)).mean()
    vna.write("OUTP OFF")
    assert simulator.events.violations == []

    instrument("switches").write("SW1:PORT 0\nSW1:PORT 1")
    assert simulator.events.violations[0] == "amplifier hemt was biased at 0.7 V during a pulse"
    vna.write("OUTP ON")
    assert np.abs(sweep(vna)).mean() < healthy / 50


@pytest.mark.parametrize(
    ("commands", "violation"),
    [
        ([("switches", "SW1:PORT 5")], "pulsed with RF on"),
        ([("vna", "OUTP OFF"), ("switches", "SW1:PORT 0\nSW1:PORT 1")], "ways [1, 5] closed together"),
        ([("vna", "OUTP OFF"), ("switches", "SW1:PULS 900\nSW1:PORT 5")], "energised for 0.9 s"),
        ([("supply", "VOLT 0.3,(@2);OUTP 1,(@2);VOLT 0.7,(@1);OUTP 1,(@1)")], "stepped from 0 to 0.7 V"),
        ([("supply", "VOLT 0.1,(@1);OUTP 1,(@1)")], "without its gate"),
        ([("supply", "VOLT 3,(@2);OUTP 1,(@2)")], "3 V on its gate"),
        ([("vna", "SOUR:POW 2")], "RF is on at 2 dBm"),
    ],
)
def test_other_violations(instrument, simulator, commands, violation):
    for role, command in commands:
        instrument(role).write(command)
    assert len(simulator.events.violations) == 1
    assert violation in simulator.events.violations[0]


@pytest.mark.parametrize(
    ("command", "query", "reply"),
    [
        ("sense1:bandwidth:resolution 1100", "SENS:BWID?", "+1.50000000000E+003"),
        ("SOUR:POW:ATT 19", "SOUR:POW:ATT?;ATT:AUTO?", "+1.00000000000E+001;0"),
        ("SENS:FREQ:STAR 10e9", "SENS:FREQ:STOP?", "+1.40000000000E+010"),
        ("SENS:FREQ:STOP 99e9", "SENS:FREQ:STOP?", "+5.00000000000E+010"),
        ("SENS:SWE:POIN 20001", "SYST:ERR?", '-222,"Data out of range"'),
        ("SENS:FREQ:STEP 1e6", "SYST:ERR?", '-113,"Undefined header"'),
        ("SENSO:BAND 10", "SYST:ERR?", '-113,"Undefined header"'),
        ("SENS:BAND", "SYST:ERR?", '-109,"Missing parameter"'),
        ("CALC:PAR:DEF 'a','S21'", "SYST:ERR?", '-158,"String data not allowed"'),
        ("CALC:PAR:EXT 'a','a2/B,1'", "SYST:ERR?", '-224,"Illegal parameter value"'),
        ("CALC:PAR:EXT 'CH1_S11_1','S21'", "SYST:ERR?", '+104,"Duplicate measurement name"'),
        ("*IDN?", "SYST:ERR?", '-410,"Query INTERRUPTED"'),
        ("OUTP OFF;*RST", "OUTP?;FORM?", "1;ASC,0"),
    ],
)
def test_the_analyser_coerces_and_refuses(vna, command, query, reply):
    vna.write(command)
    assert vna.query(query) == reply


@pytest.mark.parametrize("query", ["CALC1:MEAS1:DATA:SDATA?", "CALC:DATA? SDAT"])
def test_a_rejected_query_gets_no_reply(vna, query):
    with pytest.raises(pyvisa.VisaIOError, match="TMO"):
        vna.query(query)


def test_waiting_by_the_status_registers(vna, simulator):
    vna.write("*ESE 1;:SENS:SWE:MODE SING;*OPC")
    assert vna.query("*STB?;*ESR?") == "+0;+0"
    simulator.clock.sleep(1)
    assert vna.query("*STB?;*ESR?;*ESR?") == "+32;+1;+0"


def test_reading_too_early_gives_stale_data(vna):
    first = sweep(vna)
    vna.write("SENS:SWE:MODE SING")
    np.testing.assert_array_equal(read(vna), first)
    assert np.abs(sweep(vna) - first).min() > 0


def test_averaging_keeps_the_previous_way_until_cleared(vna, simulator):
    vna.write("SENS:AVER ON;AVER:COUN 2")
    cavity = sweep(vna)
    simulator.cryostat.closed_ways = {1: {2}, 2: {2}}
    mixed = sweep(vna)
    vna.write("SENS:AVER:CLE")
    reflect = sweep(vna)
    assert np.abs(cavity - reflect).max() > 0.3
    np.testing.assert_allclose(mixed, (cavity + reflect) / 2, atol=0.005)


def test_noise_follows_power_and_bandwidth(vna):
    def noise(power_dbm, bandwidth_hz):
        vna.write(f"SOUR:POW {power_dbm};:SENS:BAND {bandwidth_hz}")
        return np.std(sweep(vna) - sweep(vna))

    loud = noise(-5, 100)
    assert noise(-25, 100) / loud == pytest.approx(10, rel=0.2)
    assert noise(-5, 10000) / loud == pytest.approx(10, rel=0.2)


def test_the_motor_refuses_by_state(instrument, simulator):
    motor = instrument("perturber")
    for command, refusal, wait_s in [
        ("1PA5", "H", 0),
        ("1OR", "@", 0),
        ("1OR", "E", 60),
        ("1OR", "K", 0),
        ("1PA400", "G", 0),
    ]:
        motor.write(command)
        assert motor.query("1TE").strip() == f"1TE{refusal}"
        simulator.clock.sleep(wait_s)


@pytest.mark.parametrize("seed", range(3))
def test_paths_differ_by_as_much_as_in_the_paper(seed):
    paths = Simulator(quick_config({"simulator.seed": seed})).cryostat.paths
    f = np.linspace(3e9, 18e9, 2001)
    for kind, limit in ((paths.switches, 0.01), (paths.cables, 0.06)):
        s = np.array([[kind.s(f, port, way) for way in range(1, 7)] for port in (1, 2)])
        assert 0.9 * limit < np.abs(s[:, :, None] - s[:, None]).max() <= limit


class TestCavity:
    F = np.linspace(3e9, 18e9, 30001)

    @staticmethod
    def resonances(s):
        absorbed = 2 - (np.abs(s) ** 2).sum(axis=(1, 2))
        return np.flatnonzero((absorbed[1:-1] > absorbed[:-2]) & (absorbed[1:-1] > absorbed[2:]))

    def test_it_is_reciprocal_and_passive_and_unitary_without_loss(self):
        lossy, lossless = (Cavity(np.random.default_rng(1), alpha).s(self.F[::30], 10) for alpha in (0.02, 0))
        np.testing.assert_allclose(lossy[:, 0, 1], lossy[:, 1, 0], atol=1e-12)
        assert np.linalg.svd(lossy, compute_uv=False).max() < 1
        np.testing.assert_allclose(np.linalg.svd(lossless, compute_uv=False), 1, atol=1e-7)

    def test_modes_crowd_by_weyls_law_and_move_with_the_wedge(self):
        cavity = Cavity(np.random.default_rng(1), 0.02)
        here, turned = (self.resonances(cavity.s(self.F, angle_deg)) for angle_deg in (0, 5))
        low, high = np.histogram(self.F[here], [3e9, 10.5e9, 18e9])[0]
        assert high / low == pytest.approx((18**2 - 10.5**2) / (10.5**2 - 3**2), rel=0.15)
        assert len(np.intersect1d(here, turned)) < 0.1 * len(here)

    def test_its_mean_is_the_radiation_impedance(self):
        cavity, f = Cavity(np.random.default_rng(1), 0.02), np.linspace(14e9, 16e9, 2001)
        radiation = cavity.radiation_impedance(f)[:, 0]
        mean = np.mean([cavity.s(f, angle_deg)[:, 0, 0] for angle_deg in range(0, 360, 45)])
        assert mean == pytest.approx(np.mean((radiation - 1) / (radiation + 1)), abs=0.015)
