"""Bluefors, Triton and the Lake Shore 370: their wire protocols, their heaters, and a key that is never stored."""

import json
import logging
import os
import shutil
import ssl
import struct
import subprocess
import threading
from pathlib import Path

import pytest

from cryocal import InputError, open_run
from cryocal.sim.http_server import http_server
from cryocal.sim.server import serve, served_config
from cryocal.sim.simulator import Simulator
from cryocal_drivers import bluefors, conformance, lakeshore370, triton
from cryocal_drivers.clock import SystemClock, VirtualClock
from cryocal_drivers.errors import InstrumentError
from cryocal_drivers.fridge_log import FridgeLog
from cryocal_drivers.line import HttpAccess, LineSettings
from cryocal_drivers.transport import open_link
from support import assert_safe, cli, measure, needs, quick_config, quick_text
from support.instruments import doctor, drivers, table
from support.transcript import transcript

COLD = {"simulator.temperature": "10 mK"}
KEY = "0b7c-made/up+key"
NOW_S = 1.8e9


def heated(driver, channel, output):
    return table("thermometer", driver, channel=channel, heater={"output": output, "range": 6, "max_setpoint": "1 K"})


HEATED = {
    "lakeshore370": heated("lakeshore370", 6, 0),
    "triton": heated("triton", 8, 1),
    "bluefors-tc": heated("bluefors-tc", 6, 4),
}
FRIDGES = HEATED | {"bluefors": table("thermometer", "bluefors", channel="tmixing")}


@pytest.mark.parametrize(
    "make",
    [
        lambda link: lakeshore370.LakeShore370(link, VirtualClock(), channel="6"),
        lambda link: triton.Triton(link, 8),
        lambda link: bluefors.TemperatureController(link, 6, 300),
        lambda link: bluefors.ControlSoftware(link, VirtualClock(), "tmixing", 300),
    ],
)
def test_each_refuses_silence_and_other_instruments(make):
    conformance.check_identify(make)


@pytest.mark.parametrize("name", FRIDGES)
def test_each_reads_the_fridge_and_gives_no_temperature_for_an_invalid_reading(name):
    faults = {"simulator.faults": [{"kind": "invalid_reading", "lasts": "1 min"}]}
    with drivers(FRIDGES[name] | COLD | faults) as (instruments, simulator):
        assert instruments.thermometer.temperature_k() is None
        simulator.clock.sleep(61)
        conformance.check_thermometer(instruments.thermometer)
        assert instruments.thermometer.temperature_k() == pytest.approx(0.01, rel=2e-3)
    findings, sent = doctor(FRIDGES[name] | COLD, "thermometer")
    assert findings.problems == []
    assert not [each for each in sent if each.startswith(("SET:", "SETP ", "HTRRNG ")) or "update" in each]


@pytest.mark.parametrize("name", HEATED)
def test_each_heater_conforms_and_never_follows_the_old_setpoint(name):
    output = HEATED[name]["bench.thermometer"]["heater"]["output"]
    with drivers(HEATED[name] | COLD) as (instruments, simulator):
        driver, true = instruments.thermometer, simulator.instruments["thermometer"]
        conformance.check_heater(driver, output, setpoint_k=0.1, heater_range=6, held_k=lambda: true.held_k)
        driver.hold_k(0.1, output, 6)
        assert driver.heater_range(output) == 6
        assert_safe(simulator)


@pytest.mark.parametrize(
    ("name", "attribute", "value"),
    [
        ("lakeshore370", "mode", 3),
        ("lakeshore370", "in_kelvin", False),
        ("triton", "heater", "H2"),
        ("bluefors-tc", "coupled_heater", 0),
    ],
)
def test_a_loop_that_is_set_up_wrongly_is_never_heated(name, attribute, value):
    with drivers(HEATED[name]) as (instruments, simulator):
        setattr(true := simulator.instruments["thermometer"], attribute, value)
        with pytest.raises(InstrumentError, match=r"Set (that up|its units)"):
            instruments.thermometer.hold_k(0.1, HEATED[name]["bench.thermometer"]["heater"]["output"], 6)
        assert true.held_k is None


@pytest.mark.slow
@pytest.mark.parametrize("name", HEATED)
def test_a_run_holds_a_setpoint_and_switches_the_heater_off(name, tmp_path):
    series = {"fridge": {"tolerance": "2 mK"}, "series": {"setpoints": ["80 mK"]}, "experiment.sweep.points": 11}
    measured = measure(quick_text(HEATED[name] | series, "sweeps"), tmp_path / "run")
    assert open_run(measured.path).conditions[0].temperature_k == pytest.approx(0.08, abs=0.002)
    assert measured.simulator.instruments["thermometer"].held_k is None
    assert_safe(measured.simulator)


def test_the_370_and_the_triton_on_the_wire():
    exchanges = [("SCAN?", "06,0"), ("RDGK? 6", "+12.3400E-03"), ("RDGST? 6", "000"), ("SCAN?", "05,0")]
    with transcript(lakeshore370.LINE, exchanges, sent_end="\r\n", reply_end="\r\n") as link:
        driver = lakeshore370.LakeShore370(link, VirtualClock(), channel="6")
        assert [driver.temperature_k(), driver.temperature_k()] == [0.01234, None]
    enabled, reading = "DEV:T8:TEMP:MEAS:ENAB", "DEV:T8:TEMP:SIG:TEMP"
    exchanges = [
        (f"READ:{enabled}", f"STAT:{enabled}:ON"),
        (f"READ:{reading}", f"STAT:{reading}:0.0123K"),
        (f"READ:{enabled}", f"STAT:{enabled}:OFF"),
        (f"READ:{enabled}", "STAT:DEV:T8:NOT_FOUND"),
        *2 * [("*IDN?", "IDN:OXFORD INSTRUMENTS:MERCURY ITC:1:2.5")],
        ("READ:SYS:DR:STATUS", "STAT:SYS:DR:INVALID"),
    ]
    with transcript(triton.LINE, exchanges, sent_end="\r\n") as link:
        driver = triton.Triton(link, 8)
        assert [driver.temperature_k() for _ in range(3)] == [0.0123, None, None]
        with pytest.raises(InstrumentError, match="not an Oxford Triton"):
            driver.identify()


def controller_with(ages_s, temperatures):
    request = {"channel_nr": 6, "start_time": "2027-01-15T07:44:00Z", "stop_time": "2027-01-15T08:01:00Z"}
    measurements = {"timestamp": [NOW_S - age_s for age_s in ages_s], "temperature": temperatures}
    exchanges = [
        ("GET /system", '200 {"datetime": "2027-01-15T08:00:00.000000Z"}'),
        (
            "POST /channel/historical-data " + json.dumps(request | {"fields": ["timestamp", "temperature"]}),
            "200 " + json.dumps({"measurements": measurements}),
        ),
    ]
    with transcript(bluefors.LINE, exchanges) as link:
        return bluefors.TemperatureController(link, 6, 300).temperature_k()


def test_the_controller_gives_its_newest_reading_unless_that_is_old_or_frozen():
    assert controller_with([20, 80], [0.011, 0.012]) == 0.011
    assert controller_with([80, 20], [0.011, None]) is None
    for ages_s, message in (([], "has not measured"), ([301], "has not measured"), (range(0, 600, 60), "repeated")):
        with pytest.raises(InstrumentError, match=message):
            controller_with(ages_s, [0.007] * len(ages_s))


def test_the_control_software_gives_only_a_fresh_synchronised_value():
    def read(age_s=0, **changes):
        clock = VirtualClock()
        good = {"value": "0.0123", "outdated": False, "date": (clock.now() - age_s) * 1e3, "status": "SYNCHRONIZED"}
        reply = {"data": {"content": {"latest_value": good | changes, "latest_valid_value": good}}}
        exchange = ("GET /values/mapper/bf/temperatures/tmixing", f"200 {json.dumps(reply)}")
        with transcript(bluefors.LINE, [exchange]) as link:
            return bluefors.ControlSoftware(link, clock, "tmixing", 300).temperature_k()

    assert [read(), read(status="DISCONNECTED"), read(outdated=True), read(value="")] == [0.0123, None, None, None]
    with pytest.raises(InstrumentError, match="301 s old"):
        read(301)


def test_the_control_software_does_not_pass_a_dead_reading_with_new_times():
    def answer(request):
        latest = {"value": "0.007032", "date": clock.now() * 1e3, "status": "SYNCHRONIZED"}
        return "200 " + json.dumps({"data": {"content": {"latest_value": latest}}})

    driver = bluefors.ControlSoftware(conformance.link_to(answer), clock := VirtualClock(), "tmixing", 300)
    for _ in range(8):
        assert driver.temperature_k() == 0.007032
        clock.sleep(60)
    with pytest.raises(InstrumentError, match="has repeated"):
        driver.temperature_k()


def test_the_controller_is_driven_over_http():
    simulator = Simulator(quick_config(HEATED["bluefors-tc"] | COLD))
    with serve(simulator) as addresses:
        driver = bluefors.TemperatureController(
            open_link("fridge", addresses["thermometer"], bluefors.LINE, None), 6, 9
        )
        assert driver.temperature_k() == pytest.approx(0.01, rel=2e-3)
        true = simulator.instruments["thermometer"]
        conformance.check_heater(driver, 4, setpoint_k=0.1, heater_range=6, held_k=lambda: true.held_k)


def test_a_key_comes_from_a_file_and_a_wrong_or_missing_one_is_explained(tmp_path, monkeypatch):
    simulator = Simulator(quick_config(FRIDGES["bluefors"]))
    simulator.instruments["thermometer"].key = KEY
    (tmp_path / "key").write_text(f"{KEY}\r\n", "utf-8-sig")
    monkeypatch.setenv("WRONG_KEY", "wrong")
    monkeypatch.delenv("NO_KEY", raising=False)
    with serve(simulator) as addresses:

        def identify(**access):
            link = open_link("fridge", addresses["thermometer"], LineSettings(http=HttpAccess(**access)), None)
            return bluefors.ControlSoftware(link, simulator.clock, "tmixing", 300).identify()

        assert identify(key_file=str(tmp_path / "key")) == "Bluefors control software"
        for access, message in (
            ({"key_variable": "WRONG_KEY"}, "refuses access"),
            ({"key_variable": "NO_KEY"}, "NO_KEY is not set"),
            ({"key_file": str(tmp_path / "none")}, "cannot be read"),
        ):
            with pytest.raises(InstrumentError, match=message):
                identify(**access)


def test_a_self_signed_certificate_is_trusted_only_if_it_is_named(tmp_path):
    openssl, certificate, key = needs(shutil.which("openssl"), "no openssl"), tmp_path / "c.pem", tmp_path / "k.pem"
    request = ["req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-subj", "/CN=fridge"]
    subprocess.run([openssl, *request, "-out", certificate, "-keyout", key], check=True, capture_output=True)
    (context := ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)).load_cert_chain(certificate, key)
    simulator = Simulator(quick_config(FRIDGES["bluefors"] | COLD))
    with http_server(simulator, "thermometer") as server:
        server.socket = context.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()

        def read(**access):
            address = f"https://127.0.0.1:{server.server_address[1]}"
            link = open_link("fridge", address, LineSettings(http=HttpAccess(**access)), None)
            return bluefors.ControlSoftware(link, simulator.clock, "tmixing", 300).temperature_k()

        try:
            assert read(certificate=str(certificate)) == pytest.approx(0.01, rel=2e-3)
            with pytest.raises(InstrumentError, match="certificate is not trusted"):
                read()
        finally:
            server.shutdown()


@pytest.mark.slow
def test_a_key_is_in_no_run_log_page_or_transcript(tmp_path, monkeypatch, caplog):
    caplog.set_level(logging.DEBUG)
    monkeypatch.setenv("FRIDGE_KEY", KEY)
    monkeypatch.setenv("CRYOCAL_STATE_DIR", str(tmp_path / "state"))
    changes = table("thermometer", "bluefors", channel="tmixing", key_variable="FRIDGE_KEY")
    changes["experiment.sweep.points"] = 11
    simulator = Simulator(quick_config(changes, "sweeps"), SystemClock(100))
    simulator.instruments["thermometer"].key = KEY
    with serve(simulator) as addresses:
        (config := tmp_path / "lab.toml").write_text(served_config(quick_text(changes, "sweeps"), addresses, 100))
        printed = cli("doctor", config, "--transcript", tmp_path / "doctor.txt").output
        printed += cli("run", config, "--out", tmp_path / "run").output
        simulator.instruments["thermometer"].key = "another"
        printed += cli("doctor", config, "--transcript", tmp_path / "refused.txt", status=1).output
    run = open_run(tmp_path / "run")
    assert run.sweep(run.sweep_names[0]).info.temperature_k == pytest.approx(0.01, rel=2e-3)
    assert run.report_file.exists()
    stored = [path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()]
    assert not any(KEY[:9].encode() in each for each in [*stored, printed.encode(), caplog.text.encode()])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"address": f"https://fridge.invalid:49098/?key={KEY}"}, "must hold no key"),
        ({"key_variable": KEY}, "not the key itself"),
        ({"key": KEY}, "thermometer.key"),
        ({"channel": 6}, "tmixing"),
        ({"driver": "triton", "channel": "A"}, "Write 8 for T8"),
        ({"driver": "lakeshore372"}, "a 372 has"),
    ],
)
def test_mistakes_are_refused_without_showing_a_key(keys, message):
    changes = {"bench.thermometer": FRIDGES["bluefors"]["bench.thermometer"] | keys}
    with pytest.raises(InputError, match=message) as raised:
        quick_config(changes)
    assert KEY not in str(raised.value)


def write_vcl(path, rows, tail=b""):
    """Each row is the record's age, the age of the sensor's reading, and the reading."""
    names = ["LineSize(bytes)", "LineNumber", "Time(secs)", "P2 (Bar)", "M/C RuO2 t(s)", "M/C RuO2 T(K)", "Still T(K)"]
    header = bytes(0x1800) + b"".join(name.encode().ljust(32, b"\0") for name in names)
    records = [struct.pack("<7d", 56, n, NOW_S - age, 0.6, NOW_S - own, k, 0.8) for n, (age, own, k) in enumerate(rows)]
    path.write_bytes(header.ljust(0x3000, b"\0") + b"".join(records) + tail)


def log_of(pattern, column=None):
    return FridgeLog(str(pattern), column, "K", 300, False, lambda: NOW_S)


@pytest.mark.parametrize(("column", "expected"), [("M/C RuO2 T(K)", 0.012), ("m/c ruo2", 0.012), (4, 0.8)])
def test_a_vcl_log_gives_its_last_whole_record(tmp_path, column, expected):
    write_vcl(tmp_path / "log 1.vcl", [(70, 75, 0.013), (10, 15, 0.012)], tail=struct.pack("<2d", 56, 2))
    write_vcl(tmp_path / "log 2.vcl", [])
    assert log_of(tmp_path / "*.vcl", column).temperature_k() == expected


@pytest.mark.parametrize(
    ("rows", "tail", "column", "message"),
    [
        ([(10, 15, 0.012)], b"", None, "It has: 'M/C RuO2 T.K.', 'Still T.K.'"),
        ([(10, 15, 0.012)], b"", 1, "one of the temperatures"),
        ([(10, 4000, 0.012)], b"", 3, "4000 s old"),
        ([(age, age, 0.012) for age in range(600, 0, -60)], b"", 3, "has repeated"),
        ([(10, 15, 0.012)], bytes(56), 3, "is damaged"),
        ([], b"\xff" * 64, 3, "not the log of a Triton"),
        ([], b"", 3, "no record yet"),
    ],
)
def test_a_vcl_log_that_gives_no_reading_says_why(tmp_path, rows, tail, column, message):
    write_vcl(tmp_path / "log.vcl", rows, tail)
    with pytest.raises(InstrumentError, match=message):
        log_of(tmp_path / "*.vcl", column).temperature_k()


@pytest.mark.parametrize("start", ["17\t", '"17"\t', "512.0\t17.0\t"])
def test_a_vcl_log_that_was_converted_to_text_is_read(tmp_path, start):
    (tmp_path / "log.txt").write_text(f"LineNumber\tTime(secs)\tP\tT\n{start}{NOW_S - 5:.0f}\t0.6\t0.012\n")
    assert log_of(tmp_path / "log.txt", 2).temperature_k() == 0.012


def test_old_folders_are_looked_into_once_and_a_new_day_is_found_at_once(tmp_path, monkeypatch):
    def write_day(name, temperature_k, changed_s):
        (tmp_path / name).mkdir(exist_ok=True)
        (path := tmp_path / name / "T.log").write_text(f"{NOW_S:.0f},{temperature_k}\n")
        os.utime(path, (changed_s, changed_s))

    for day in range(100):
        write_day(f"day {day:03d}", 0.02, NOW_S - 1000 + day)
    log, looked_at, stat = log_of(tmp_path / "*" / "T*.log"), set(), Path.stat
    assert log.temperature_k() == 0.02
    monkeypatch.setattr(Path, "stat", lambda path, **options: looked_at.add(path) or stat(path, **options))
    (tmp_path / "a new day").mkdir()
    assert log.temperature_k() == 0.02
    write_day("a new day", 0.01, NOW_S)
    assert log.temperature_k() == 0.01
    assert len(looked_at) <= 5
