"""Other people's PNA drivers, unmodified, against the simulator on a socket."""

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
from support import PERFECT, needs, of_kind, quick_config, quick_text, send

F_HZ = np.linspace(4e9, 8e9, 21)
GRID = "SENS:FREQ:STAR 4e9;STOP 8e9;:SENS:SWE:POIN 21"
BOTH = ["E8364C", "N5245B"]


def imported(name):
    package = name.partition(".")[0]
    needs(importlib.util.find_spec(package), f"{package} is not installed")
    return importlib.import_module(name)


def close(found, expected):
    """To the 32 bits in which traces are held."""
    np.testing.assert_allclose(found, expected, rtol=1e-5)


@pytest.fixture
def stack():
    with contextlib.ExitStack() as stack:
        yield stack


@pytest.fixture
def served(stack):
    def start(analyser, example="cavity-quick"):
        simulator = Simulator(quick_config(PERFECT | {"simulator.analyser": analyser}, example), SystemClock(1000))
        events, cryostat = [], simulator.cryostat
        simulator.events.listeners.append(events.append)
        waves = cryostat.waves(F_HZ, cryostat.conditions(simulator.clock.now()))
        s = np.array([[waves[into, 2 * out + 1] / waves[into, 2 * into] for into in (0, 1)] for out in (0, 1)])
        return SimpleNamespace(
            address=stack.enter_context(serve(simulator))["vna"],
            simulator=simulator,
            s=s.transpose(2, 0, 1),
            refused=lambda: [event["text"] for event in of_kind(events, "refused")],
        )

    return start


@pytest.fixture
def old_backend(tmp_path):
    """In this process, where a timeout takes no real time."""
    path = tmp_path / "old.toml"
    path.write_text(quick_text(PERFECT), encoding="utf-8")
    with contextlib.closing(pyvisa.ResourceManager(f"{path}@cryocal")) as manager:
        events = []
        manager.visalib.simulator.events.listeners.append(events.append)
        yield SimpleNamespace(address="TCPIP0::simulator::vna::INSTR", name=f"{path}@cryocal", events=events)


class TestScikitRf:
    @pytest.fixture
    def driver(self):
        return imported("skrf.vi.vna.keysight").PNA

    @pytest.fixture
    def connect(self, driver, stack, monkeypatch):
        monkeypatch.setitem(driver._models, "E8364C", driver._models["E8362C"])  # as the manual advises

        def connect(bench):
            vna = driver(bench.address)
            stack.callback(vna._resource.close)
            vna.timeout = 10_000
            vna.ch1.frequency = skrf.Frequency.from_f(F_HZ, unit="Hz")
            return vna

        return connect

    @pytest.mark.parametrize(("analyser", "averages"), [("E8364C", 1), ("N5245B", 1), ("N5245B", 4)])
    def test_a_two_port_sweep(self, served, connect, analyser, averages):
        bench = served(analyser)
        channel = connect(bench).ch1
        channel.if_bandwidth = 100  # slow enough that it writes a sweep time back
        channel.averaging_on, channel.averaging_count = averages > 1, averages
        channel.sweep_mode = "HOLD"
        network = channel.get_snp_network((1, 2))
        np.testing.assert_array_equal(network.f, F_HZ)
        assert not np.allclose(bench.s[:, 0, 1], bench.s[:, 1, 0])
        close(network.s, bench.s.transpose(0, 2, 1))  # it takes the file's order for rows
        assert channel.measurements == [("CH1_S11_1", "S11")]
        assert bench.refused() == []

    @pytest.mark.slow
    def test_single_traces_and_a_second_channel(self, served, connect):
        bench = served("N5245B")
        vna = connect(bench)
        close(vna.ch1.get_active_trace().s[:, 0, 0], bench.s[:, 0, 0])
        close(vna.ch1.get_sdata(2, 1).s[:, 0, 0], bench.s[:, 1, 0])
        with pytest.raises(RuntimeError, match="No trace is active"):
            _ = vna.ch1.active_trace_sdata
        close(vna.ch1.get_snp_network([2]).s[:, 0, 0], bench.s[:, 1, 1])

        vna.create_channel(2, "second")
        vna.ch2.freq_center, vna.ch2.freq_span, vna.ch2.npoints = 6e9, 4e9, 21
        vna.ch2.create_measurement("back", "S12")
        close(vna.ch2.get_measurement("back").s[:, 0, 0], bench.s[:, 0, 1])
        assert (vna.active_channel.cnum, vna.active_measurement, vna.channel_numbers) == (2, "back", [1, 2])
        vna.delete_channel(2)
        assert (vna.active_channel.cnum, vna.channel_numbers, vna.nerrors) == (1, [1], 0)

    def test_old_firmware_does_not_tell_it_the_number_of_ports(self, driver, old_backend):
        with pytest.raises(pyvisa.VisaIOError, match="TMO"):
            driver(old_backend.address, old_backend.name).ch1.get_snp_network((1, 2))
        assert [event["text"] for event in of_kind(old_backend.events, "refused")] == ["SYST:CAP:HARD:PORT:COUN?"]


class TestQcodes:
    @pytest.fixture
    def connect(self, stack):
        driver = imported("qcodes.instrument_drivers.Keysight").KeysightN5245A

        def connect(bench):
            vna = driver("vna", bench.address, visalib="@py", timeout=10)
            stack.callback(vna.close)
            vna.power(-20)
            vna.center(6e9)
            vna.span(4e9)
            vna.points(21)
            vna.if_bandwidth(100)
            vna.output(True)
            return vna

        return connect

    @pytest.mark.slow
    @pytest.mark.parametrize("analyser", BOTH)
    def test_each_s_parameter_with_and_without_averaging(self, served, connect, analyser):
        bench = served(analyser)
        vna = connect(bench)
        vna.averages(4)
        np.testing.assert_array_equal(vna.frequency_axis(), F_HZ)
        for out, into in np.ndindex(2, 2):
            vna.averages_enabled(bool(into))
            vna.trace(f"S{out + 1}{into + 1}")
            close(vna.polar(), bench.s[:, out, into])
        assert bench.refused() == []

    def test_display_formats_and_every_setting(self, served, connect):
        bench = served("N5245B", "resonator-quick")
        vna, s11 = connect(bench), bench.s[:, 0, 0]
        vna.run_sweep()
        vna.auto_sweep(False)
        close(vna.magnitude(), 20 * np.log10(np.abs(s11)))
        close(vna.linear_magnitude() * np.exp(1j * np.radians(vna.phase())), s11)
        close(vna.real() + 1j * vna.imaginary(), s11)
        np.testing.assert_allclose(vna.unwrapped_phase(), np.degrees(np.unwrap(np.angle(s11))), atol=1e-3)
        found = {name: parameter() for name, parameter in vna.parameters.items() if name != "group_delay"}
        assert (found["cw"], found["electrical_delay"], found["trigger_source"]) == (1e9, 0, "IMM")
        assert (bench.refused(), bench.simulator.events.violations) == ([], [])


class TestPyMeasure:
    @pytest.fixture
    def driver(self):
        return imported("pymeasure.instruments.keysight").KeysightPNA

    @pytest.mark.parametrize("data_format", ["real64", "ascii"])
    def test_it_reads_an_existing_setup(self, served, driver, stack, data_format):
        bench = served("N5245B")
        send(bench.simulator, "vna", GRID, "CALC:MEAS2:DEF 'S21'")
        vna = driver(bench.address, data_format=data_format, visa_library="@py", timeout=10_000)
        stack.callback(vna.adapter.close)
        vna.ch_1.single()
        assert int(vna.complete) == 1
        for trace, expected in ((vna.ch_1.tr_1, bench.s[:, 0, 0]), (vna.ch_1.tr_2, bench.s[:, 1, 0])):
            np.testing.assert_array_equal(trace.x_data.astype(float), F_HZ)
            close(trace.y_data_complex.astype(float) @ [1, 1j], expected)
            close(trace.y_data.astype(float), 20 * np.log10(np.abs(expected)))
        assert (trace.parameter, trace.x_unit, trace.y_unit) == ("S21", "FREQ", "DB")

        marker, level_db = trace.mkr_1, 20 * np.log10(np.abs(expected))
        marker.enabled, marker.x = True, 4.05e9
        close(marker.y, [0.75 * level_db[0] + 0.25 * level_db[1], 0])
        marker.is_discrete = True
        close([marker.x, marker.y[0]], [4e9, level_db[0]])
        assert bench.refused() == []

    def test_old_firmware_lacks_its_commands(self, driver, old_backend):
        vna = driver(old_backend.address, visa_library=old_backend.name)
        with pytest.raises(pyvisa.VisaIOError, match="TMO"):
            _ = vna.ch_1.tr_1.x_data
        assert [event["text"] for event in of_kind(old_backend.events, "refused")] == ["CALC1:MEAS1:X?"]
