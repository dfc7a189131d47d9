"""Other people's drivers, unmodified, against the simulated R&S, E5071C and Copper Mountain analysers."""

import contextlib
import importlib
import importlib.util
from types import SimpleNamespace

import numpy as np
import pytest
import pyvisa
import skrf

from cryocal.sim.server import serve
from cryocal.sim.simulator import Simulator
from cryocal_drivers.clock import SystemClock
from support import PERFECT, needs, of_kind, quick_config, quick_text

pytestmark = pytest.mark.slow

F_HZ = np.linspace(2e9, 3e9, 21)  # PyMeasure's driver allows no more than an E5062A can do


def imported(name):
    package = name.partition(".")[0]
    needs(importlib.util.find_spec(package), f"{package} is not installed")
    return importlib.import_module(name)


def close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=1e-5)


def watched(simulator, address):
    events, cryostat = [], simulator.cryostat
    simulator.events.listeners.append(events.append)
    waves = cryostat.waves(F_HZ, cryostat.conditions(simulator.clock.now()))
    s = np.array([[waves[into, 2 * out + 1] / waves[into, 2 * into] for into in (0, 1)] for out in (0, 1)])
    return SimpleNamespace(
        address=address, s=s.transpose(2, 0, 1), refused=lambda: [event["text"] for event in of_kind(events, "refused")]
    )


@contextlib.contextmanager
def served(driver):
    simulator = Simulator(quick_config(PERFECT | {"bench.vna.driver": driver}), SystemClock(1000))
    with serve(simulator) as addresses:
        yield watched(simulator, addresses["vna"])


def test_qcodes_znb20(tmp_path):
    """In this process, since that driver sets no line ending for replies and so cannot read from a raw socket."""
    driver = imported("qcodes.instrument_drivers.rohde_schwarz").RohdeSchwarzZNB20
    (path := tmp_path / "znb.toml").write_text(quick_text(PERFECT | {"bench.vna.driver": "znb"}), encoding="utf-8")
    with contextlib.closing(pyvisa.ResourceManager(library := f"{path}@cryocal")) as manager:
        bench = watched(manager.visalib.simulator, "TCPIP0::simulator::vna::INSTR")
        with contextlib.closing(driver("znb", bench.address, visalib=library)) as vna:
            vna.rf_on()
            for channel, true in ((vna.S21, bench.s[:, 1, 0]), (vna.S12, bench.s[:, 0, 1])):
                channel.start(2e9), channel.stop(3e9), channel.npts(21), channel.bandwidth(1000), channel.avg(2)
                magnitude, phase_rad = channel.trace_mag_phase()
                close(magnitude * np.exp(1j * phase_rad), true)
            close(vna.S12.trace(), 20 * np.log10(np.abs(bench.s[:, 0, 1])))
            assert (vna.S21.bandwidth(), vna.S21.power(), vna.ref_osc_PLL_locked()) == (1000, -10, True)
        assert bench.refused() == []


def test_qcodes_m5180():
    driver = imported("qcodes.instrument_drivers.CopperMountain").CopperMountainM5180
    with served("cmt") as bench, contextlib.closing(driver("cmt", bench.address, visalib="@py")) as vna:
        vna.reset()
        vna.start(2e9), vna.stop(3e9), vna.number_of_points(21), vna.power(-10), vna.trigger_source("bus")
        frequency_hz, *columns = vna.get_s_parameters()
        close(frequency_hz, F_HZ)
        s = 10 ** (np.array(columns[::2]) / 20) * np.exp(1j * np.array(columns[1::2]))
        close(s.T.reshape(-1, 2, 2), bench.s)
        close(vna.s21()[1], np.angle(bench.s[:, 1, 0]))
        assert bench.refused() == ["INIT"]  # a channel that is continuous needs none


def test_scikit_rf_copper_mountain():
    with served("cmt") as bench:
        vna = imported("skrf.vi.vna.cmt.cobalt").Cobalt(bench.address)
        with contextlib.closing(vna._resource):
            vna.timeout = 10_000
            vna.reset()
            vna.ch1.frequency = skrf.Frequency.from_f(F_HZ, unit="Hz")
            network = vna.ch1.get_snp_network()
            close(network.f, F_HZ)
            close(network.s, bench.s)
            assert (vna.model, bench.refused()) == ("M5180", [])


def test_pymeasure_e5062a():
    driver = imported("pymeasure.instruments.agilent").AgilentE5062A
    with served("ena") as bench:
        vna = driver(bench.address, visa_library="@py", read_termination="\n", write_termination="\n")
        with contextlib.closing(vna.adapter):
            vna.reset()
            vna.write("FORM:DATA REAL")  # the driver chooses this only when it connects
            channel = vna.ch_1
            channel.start_frequency, channel.stop_frequency, channel.scan_points = 2e9, 3e9, 21
            channel.IF_bandwidth, channel.tr_1.parameter, channel.trace_format = 1000, "S21", "POL"
            vna.trigger_source = "BUS"
            vna.trigger_single()
            vna.wait_for_complete()
            real, imaginary = channel.data
            close(real + 1j * imaginary, bench.s[:, 1, 0])
            close(channel.frequencies, F_HZ)
            assert (vna.pop_err()[0], bench.refused()) == (0, [])
