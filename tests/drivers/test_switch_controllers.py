"""The QPhoX CryoSwitch, the Menlo MM4250, USB HID links, and the width of a relay's number."""

import sys
from types import SimpleNamespace

import pytest
import pyvisa

from cryocal import BenchError, InputError, open_run
from cryocal.sim.server import serve
from cryocal.sim.simulator import Simulator
from cryocal_drivers import conformance, minicircuits, mm4250
from cryocal_drivers.clock import VirtualClock
from cryocal_drivers.cryoswitch import LINE, CryoSwitch, Drive
from cryocal_drivers.errors import InstrumentError
from cryocal_drivers.transport import open_link
from support import SMALL, assert_safe, measure, of_kind, quick_config, quick_text, relay_drive, send, when, wired
from support.instruments import cryoswitch, doctor, drivers, table
from support.transcript import transcript

MM4250 = table("switches", "mm4250")
DRIVE = Drive("R583423141", 5.0, 0.01, 1.0, 0.08, 0.06, require_dip=True)


@pytest.mark.parametrize("model", ["R583423141", "R573423600"])
def test_the_cryoswitch_conforms(model):
    conformance.check_identify(lambda link: CryoSwitch(link, VirtualClock(), DRIVE))
    with drivers(cryoswitch(switch_model=model, require_dip=True)) as (instruments, simulator):
        conformance.check_pulser(instruments.switches, 2, lambda: simulator.cryostat.closed_ways[2])
        assert_safe(simulator)


def test_one_pulse_of_the_cryoswitch_on_the_wire():
    """The codes are those that the maker's library works out for 5 V, 80 mA and 10 ms on revision 4."""

    def echoed(*commands):
        return [(f"W:{each};", f"W:{each};") for each in commands]

    trace = bytes([0, 30, *[62] * 40, *[45] * 20, *[62] * 40, 59, 10, 0])  # 59 is ";", and 10 is a line feed
    exchanges = [
        *[("W:2:A:;", "LabPhox;"), ("W:2:D:;", "HW_Ver. 4;"), ("W:2:E:;", "SN1;"), ("W:2:B:;", "FW_Ver.3;")],
        *echoed("4:T:1", "1:A:1", "1:B:1", "1:C:1", "5:S:3507", "5:T:1", "1:E:1", "1:F:1", "4:S:10"),
        ("W:4:G:;", "W:4:G:566;"),
        *echoed("6:O:0"),
        *echoed("8:S:496", "8:T:1", "1:G:1", "6:S:1"),
        ("W:B:C:3;", "W:B:C:129;"),
        *echoed("0:A:1100"),
        ("W:1:H:0;", "W:1:H:1;"),
        ("W:3:T:1;", b"W:3:T:1;" + trace + b"\x00\xff\x00\xff"),
        *echoed("6:U:0"),
    ]
    with transcript(LINE, exchanges, sent_end="", reply_end="") as link:
        CryoSwitch(link, VirtualClock(), DRIVE).close_way(2, 4)


def test_the_cryoswitch_is_served_with_its_own_framing():
    simulator = Simulator(quick_config(cryoswitch()))
    with serve(simulator) as addresses:
        link = open_link("switches", addresses["switches"], LINE, lambda: pyvisa.ResourceManager("@py"))
        CryoSwitch(link, simulator.clock, DRIVE).open_way(1, min(simulator.cryostat.closed_ways[1]))
        link.close()
    assert simulator.cryostat.closed_ways[1] == set()


@pytest.mark.parametrize(
    ("flaw", "message"), [("cable_is_open", "took only 5 mA"), ("guard_has_tripped", "gives 0.0 V")]
)
def test_a_pulse_without_current_stops_the_move(flaw, message):
    wiring, events = wired(cryoswitch())
    setattr(wiring.simulator.instruments["switches"], flaw, True)
    with wiring.bench("test") as bench, pytest.raises(BenchError, match=message):
        bench.select("thru")
    assert sum(each["text"] == "W:3:T:1" for each in of_kind(events, "command")) <= 1


def test_a_stuck_switch_shows_in_the_current(caplog):
    stuck = {"simulator.faults": [{"kind": "stuck_switch", "port": 2}]}
    with wired(cryoswitch(require_dip=True) | stuck)[0].bench("test") as bench:  # noqa: SIM117
        with pytest.raises(BenchError, match=r"no dip .* closing way 1 of switch 2"):
            bench.select("thru")
    with wired(cryoswitch() | stuck)[0].bench("test") as bench:
        bench.select("thru")
    assert "no dip in the coil's current on closing way 1 of switch 2" in caplog.text


def test_a_restarted_cryoswitch_is_set_up_again_before_its_next_pulse():
    wiring, _ = wired(cryoswitch(require_dip=True))
    with wiring.bench("test") as bench:
        bench.select("thru")
        wiring.simulator.instruments["switches"].restart()
        bench.select("reflect")
    assert wiring.simulator.cryostat.closed_ways == {1: {2}, 2: {2}}
    assert_safe(wiring.simulator)


@pytest.mark.slow
@pytest.mark.parametrize("changes", [cryoswitch(require_dip=True), MM4250], ids=["cryoswitch", "mm4250"])
def test_a_whole_run_and_doctor(changes, tmp_path):
    measured = measure(quick_text(SMALL | changes), tmp_path / "run")
    assert_safe(measured.simulator)
    run = open_run(measured.path)
    assert (run.status.state, list(run.path.glob("rejected/*"))) == ("complete", [])
    findings, sent = doctor(changes, "switches")
    assert findings.problems == []
    assert all(each.startswith("W:2:") or each.endswith("?") for each in sent)


def test_the_mm4250_conforms_and_holds_its_internal_standards():
    conformance.check_identify(lambda link: mm4250.Mm4250(link, VirtualClock(), [1]))
    with drivers(MM4250) as (instruments, simulator):
        closed = simulator.cryostat.closed_ways
        conformance.check_pulser(instruments.switches, 1, lambda: closed[1] - {9})
        for way in (7, 8, 9):
            instruments.switches.close_way(2, way)
            assert (closed[2], instruments.switches.believes_closed(2)) == ({way}, way)
        assert_safe(simulator)


def test_an_mm4250_that_loses_power_spoils_the_sweep_and_is_closed_again():
    wiring, _ = wired(MM4250)
    with wiring.bench("test") as bench:
        bench.select("thru")
        when(wiring.simulator, "CALC1:DATA?", wiring.simulator.instruments["switches"].restart)
        with pytest.raises(BenchError, match="has left way 1"):
            bench.measure()
        bench.select("thru")
        assert wiring.simulator.cryostat.closed_ways == {1: {1}, 2: {1}}


@pytest.fixture
def usb(monkeypatch):
    """A stand-in for hidapi with two devices. It records each report, and answers with `reply`."""
    bus = SimpleNamespace(written=[], reply=[], asked_for=set())

    class Device:
        def open_path(self, path):
            self.path = path

        def write(self, report):
            bus.written.append((self.path, bytes(report)))
            return len(report)

        def read(self, count, timeout_ms):
            return list(bus.reply)

        def close(self):
            pass

    def present(*usb_id):
        bus.asked_for.add(usb_id)
        return [{"serial_number": serial, "path": serial.lower()} for serial in "AB"]

    monkeypatch.setitem(sys.modules, "hid", SimpleNamespace(device=Device, enumerate=present))
    return bus


def test_the_mm4250_over_usb(usb):
    lines = bytes([0x01, 0x01, 0x82] * 2)  # way 3, as in a public driver that has them from the maker
    usb.reply = b"\x01" + lines + b"\0"
    mm4250.Mm4250(open_link("switches", "hid://B,A", mm4250.LINE, None), VirtualClock(), [1, 2]).close_way(2, 3)
    assert usb.written == [("a", report) for report in (b"\0\0" + lines, b"\0\x01", b"\0\x02", b"\0\x01")]
    assert usb.asked_for == {(0x04D8, 0xEDFB)}


def test_the_attenuator_over_usb(usb, monkeypatch):
    def most_db(address):
        return minicircuits.MiniCircuitsAttenuator(open_link("attenuator", address, minicircuits.LINE, None)).most_db()

    usb.reply = b"\x01MN=RUDAT-13G-90\0\xff\xff"
    assert most_db("hid://A") == 90
    assert usb.written == [("a", b"\0\x01:MN?".ljust(65, b"\0"))]
    with pytest.raises(InstrumentError, match="serial numbers present are: 'A', 'B'"):
        most_db("hid://")
    monkeypatch.setitem(sys.modules, "hid", None)
    with pytest.raises(InstrumentError, match="pip install hidapi"):
        most_db("hid://A")


def test_a_relay_can_be_numbered_with_three_digits():
    wiring, events = wired(relay_drive(accept_host_timing=True, number_width=3))
    with wiring.bench("test") as bench:
        bench.select("thru")
    assert "relay on 012" in [each["text"] for each in of_kind(events, "command")]
    assert wiring.simulator.cryostat.closed_ways == {1: {1}, 2: {1}}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (cryoswitch(current_limit="90 mA"), "a pulse takes 4.5 mJ"),
        (cryoswitch(current_limit="50 mA"), "min_current: must be below"),
        (cryoswitch() | {"bench.switches.coil_voltage": "4 V"}, "5 to 28 V"),
        (cryoswitch() | {"bench.switches.channels": [1, 5]}, "ports A to D"),
        (MM4250 | {"bench.devices.0.way": 10}, "at most 9"),
        (MM4250 | {"bench.switches.address": "hid://A"}, "each of the 2 boards"),
    ],
)
def test_mistakes_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        quick_config(changes)


def test_doctor_finds_a_current_offset_that_is_too_large_for_the_window():
    assert doctor({}, "supply")[0].problems == []
    findings, _ = doctor({"simulator.faults": [{"kind": "current_offset"}]}, "supply")
    assert "reads 5.0 mA while it is off" in findings.problems[0]


@pytest.mark.slow
def test_a_run_goes_on_after_the_mm4250_was_unplugged(tmp_path):
    faults = {"simulator.faults": [{"kind": "reboot", "instrument": "switches", "after_sweeps": 5}]}
    measured = measure(quick_text(SMALL | MM4250 | faults), tmp_path / "run")
    assert of_kind(measured.events, "fault")
    assert open_run(measured.path).status.state == "complete"
    assert measured.simulator.cryostat.closed_ways[1] == {quick_config().bench.devices[0].way}
    assert_safe(measured.simulator)


def test_a_current_limit_that_does_not_work_stops_after_one_pulse():
    wiring, events = wired(cryoswitch())
    when(wiring.simulator, "W:0:A", lambda: send(wiring.simulator, "switches", "W:1:G:0"))
    with wiring.bench("test") as bench, pytest.raises(BenchError, match="current limit does not work"):
        bench.select("thru")
    assert len(of_kind(events, "pulse")) == 1
