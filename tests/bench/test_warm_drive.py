"""The warm drive in a dilution fridge, whose mixing-chamber sensor cannot tell that it is warm."""

from datetime import datetime

import pytest

from cryocal import BenchError, InputError
from cryocal.bench import hand_work
from support import cli, of_kind, quick_text
from support.rig import Rig

WARM_DRIVE = {
    "bench.switches.coil_voltage": "5 V",
    "bench.switches.coil_resistance": "60 ohm",
    "bench.switches.max_pulse_energy": "100 mJ",
    "bench.switches.drive": "warm",
    "bench.switches.warm": {
        "above": "200 K",
        "pulse_length": "15 ms",
        "coil_voltage": "12 V",
        "coil_resistance": "80 ohm",
        "max_pulse_energy": "1 J",
    },
    "bench.thermometer": {"driver": "lakeshore372", "address": "TCPIP0::simulator::thermometer::INSTR", "channel": 6},
}


def text_at(temperature, **sensor):
    changes = {f"bench.switches.warm.{key}": value for key, value in sensor.items()}
    return quick_text(WARM_DRIVE | changes | {"simulator.temperature": temperature}, "resonator-quick")


@pytest.mark.parametrize(
    ("temperature", "sensor", "refusal"),
    [
        ("294 K", {}, "name a sensor that can"),
        ("294 K", {"channel": 2}, None),
        ("20 mK", {"channel": 2}, "by thermometer channel 2 is"),
        ("294 K", {"channel": 9}, "by thermometer channel 9 is unknown"),
    ],
)
def test_the_guard_and_doctor_go_by_the_channel_that_is_named(temperature, sensor, refusal, tmp_path):
    (config := tmp_path / "bench.toml").write_text(text_at(temperature, **sensor))
    status = 1 if refusal else 0
    assert (refusal or "Way 1 is closed") in cli("switch", config, "1", status=status).output
    assert (refusal or "K by thermometer channel 2") in cli("doctor", config, status=status).output


def test_the_guard_can_read_another_sensors_log(tmp_path):
    log = tmp_path / "CH2 T.log"
    rig = Rig(text_at("294 K", log={"file": str(log)}), tmp_path)
    with rig.access() as access:
        log.write_text(f"{datetime.now():%d-%m-%y,%H:%M:%S},3.1E+0\n")
        with pytest.raises(BenchError, match=r"CH2 T\.log is 3\.1 K"):
            hand_work.switch(rig.config, access, "1", reset=False)
        assert of_kind(rig.events, "pulse") == []
        log.write_text(f"{datetime.now():%d-%m-%y,%H:%M:%S},2.94E+2\n")
        hand_work.switch(rig.config, access, "1", reset=False)
    assert rig.cryostat.closed_ways == {1: {1}, 2: {1}}


@pytest.mark.parametrize(
    ("sensor", "message"),
    [
        ({"channel": "B"}, "warm.channel: a 372 has"),
        ({"channel": 2, "log": {"file": "/logs/a"}}, "together with log"),
        ({"log": {"file": "a.log"}}, "warm.log.file: must be a full path"),
    ],
)
def test_a_mistake_in_the_sensor_is_reported(sensor, message, tmp_path):
    with pytest.raises(InputError, match=message):
        Rig(text_at("294 K", **sensor), tmp_path)
