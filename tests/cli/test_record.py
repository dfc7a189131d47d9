"""`doctor --record`, and the replay of its file."""

import json

import pytest

from cryocal.app.configuration import parse_config
from cryocal.sim.server import serve, served_config
from cryocal.sim.simulator import Simulator
from cryocal_drivers.clock import SystemClock
from cryocal_drivers.recording import anonymous
from support import SUPPLY_CHANNEL, THERMOMETER, ZABER, cli, quick_text
from support.instruments import attenuator, cryoswitch, pump, table
from support.replay import replay

BENCHES = {
    "pna": THERMOMETER,
    "znb": SUPPLY_CHANNEL | ZABER | {"bench.vna.driver": "znb"},
    "ena": {"bench.vna.driver": "ena"} | table("thermometer", "bluefors-tc", channel=6) | pump() | attenuator(),
    "cmt": {"bench.vna.driver": "cmt"} | table("thermometer", "triton", channel=8) | cryoswitch(),
}


def record(text, folder, status=0):
    (config := folder / "lab.toml").write_text(text, encoding="utf-8")
    found = json.loads(cli("doctor", config, "--json", "--record", folder / "doctor.json", status=status).stdout)
    return {each["role"]: each for each in found["instruments"]}, folder / "doctor.json"


@pytest.mark.parametrize("bench", BENCHES)
def test_a_replay_finds_what_doctor_found(bench, tmp_path):
    live, path = record(quick_text(BENCHES[bench]), tmp_path)
    assert "SIMULATED" not in path.read_text().replace("version SIMULATED", "")  # it stands for each serial number
    replayed = replay(path)
    assert replayed.keys() == live.keys()
    for role, findings in replayed.items():
        assert findings.problems == []
        found = {check["what"]: check["found"] for check in live[role]["checks"]}
        assert {check.what: check.found for check in findings.checks}.items() <= found.items()
    assert replayed["vna"].identity == live["vna"]["identity"].replace("SIMULATED", "12345678")
    assert len(replayed["vna"].checks) == len(live["vna"]["checks"])


def test_a_replay_goes_by_the_file_alone(tmp_path):
    path = record(quick_text(BENCHES["znb"]), tmp_path)[1]
    path.write_text(path.read_text().replace("NORM;20000000000", "NORM;1500000000"))
    assert "100 kHz to 1.5 GHz" in replay(path)["vna"].problems[0]
    path.write_text(path.read_text().replace("*IDN?", "*XYZ?"))
    assert "the recording does not hold this message" in replay(path)["vna"].problems[0]


@pytest.mark.slow
def test_addresses_paths_and_a_silent_instrument(tmp_path):
    log = {"driver": "logfile", "log": {"file": str(tmp_path / "alice" / "CH6 T.log")}}
    silent = {"kind": "timeout", "instrument": "supply", "lasts": "1000 h"}
    text = quick_text({"bench.thermometer": log, "bench.reply_timeout": "0.2 s", "simulator.faults": [silent]})
    with serve(Simulator(parse_config(text, "test"), SystemClock(1))) as addresses:
        path = record(served_config(text, addresses, 1), tmp_path, status=1)[1]
    for private in ("127.0.0.1", addresses["vna"].split("::")[2], "alice", tmp_path.name):
        assert private not in path.read_text()
    assert "did not answer '*IDN?'" in replay(path)["supply"].problems[0]


@pytest.mark.parametrize(
    ("sent", "reply", "kept"),
    [
        (
            "*IDN?\n",
            "Agilent Technologies,E5071C,MY46630178,B.13.01\n",
            "Agilent Technologies,E5071C,12345678,B.13.01\n",
        ),
        ("*IDN?\n", "R&S,SGS100A,1416.0505k02/110025,3.1.19.15\n", "R&S,SGS100A,12345678,3.1.19.15\n"),
        ("*IDN?\r\n", "IDN:OXFORD INSTRUMENTS:TRITON:48213:2.6\r\n", "IDN:OXFORD INSTRUMENTS:TRITON:12345678:2.6\r\n"),
        (":SN?\r\n", "SN=11901230012\r\n", "SN=12345678\r\n"),
        ("/1 0 3 get system.serial\n", "@01 0 03 OK IDLE -- 35542\r\n", "@01 0 03 OK IDLE -- 12345678\r\n"),
        (
            "GET /system\n",
            '200 {"serial": "A-17", "ip": "10.1.2.3", "api": 2}',
            '200 {"serial": "hidden", "ip": "hidden", "api": 2}',
        ),
        ("GET /x\n", "404 fridge.lab.example at 10.1.2.3 has no /x", "404 hidden at hidden has no /x"),
        ("SOUR:POW?\n", "-2.00000000000E+001\n", "-2.00000000000E+001\n"),
    ],
)
def test_what_identifies_an_instrument_is_taken_out(sent, reply, kept):
    assert anonymous([{"sent": sent, "reply": reply}], ["fridge.lab.example"]) == [{"sent": sent, "reply": kept}]


def test_a_serial_number_that_comes_late_is_taken_out():
    identity = "Keysight,N5245B,MY5823,A.19\n"
    exchanges = [{"sent": "OUTP?\n", "reply": identity}, {"sent": "*IDN?\n", "reply": identity}]
    assert "MY5823" not in str(anonymous(exchanges, []))


@pytest.mark.slow
def test_a_fridge_over_http_is_recorded_without_its_key(tmp_path, monkeypatch):
    monkeypatch.setenv("LAB_FRIDGE_KEY", "c0ffee-1234")
    text = quick_text(table("thermometer", "bluefors", channel="tmixing", key_variable="LAB_FRIDGE_KEY"), "sweeps")
    with serve(Simulator(parse_config(text, "test"), SystemClock(1))) as addresses:
        live, path = record(served_config(text, addresses, 1), tmp_path)
    for private in ("c0ffee", "LAB_FRIDGE_KEY", "127.0.0.1", "http:"):
        assert private not in path.read_text()
    assert replay(path)["thermometer"].checks[0].found == live["thermometer"]["checks"][0]["found"]


def test_only_a_recording_is_overwritten(tmp_path):
    for _ in range(2):
        record(text := quick_text(example="sweeps"), tmp_path)
    config = tmp_path / "lab.toml"
    assert "holds something else" in cli("doctor", config, "--record", config, status=2).stderr
    assert config.read_text("utf-8") == text
