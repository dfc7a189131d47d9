import pytest

from cryocal import InputError
from cryocal.config.bench import BenchConfig
from support import quick_config

NO_STANDARDS = {"bench.standards": None}
NO_SWITCHES = {"bench.switches": None}


def test_an_analyser_alone_has_one_device_with_no_way():
    vna = {"driver": "pna", "address": "TCPIP0::simulator::vna::INSTR", "max_power": "0 dBm"}
    bench = BenchConfig.model_validate({"vna": vna})
    assert [(device.name, device.way) for device in bench.devices] == [("device", None)]
    assert (bench.ways, bench.standard_ways, bench.coil_source, list(bench.instruments)) == ({}, {}, None, ["vna"])


@pytest.mark.parametrize(
    ("example", "changes", "message"),
    [
        ("cavity-quick", NO_SWITCHES, "bench.switches: is missing, and bench.standards need switches"),
        ("cavity-quick", NO_STANDARDS, "bench.standards: is missing. A calibrated cavity experiment needs a thru"),
        ("cavity-quick", NO_STANDARDS | NO_SWITCHES, "is missing, and bench.devices[1] is on way"),
        (
            "cavity-quick",
            NO_STANDARDS | NO_SWITCHES | {"bench.devices": None},
            "A calibrated cavity experiment needs switches",
        ),
        ("cavity-quick", {"bench.devices": None}, "bench.devices: is missing. A bench with switches"),
        ("cavity-quick", {"bench.devices.0.way": None}, "bench.devices[1].way: is missing"),
        ("cooldown", NO_STANDARDS | NO_SWITCHES, "bench.switches: is missing, and 2 devices need switches"),
        (
            "cooldown",
            NO_STANDARDS | {"experiment.calibration": "eight-term"},
            "A calibrated resonator experiment needs a thru",
        ),
        ("cavity-quick", {"simulator.devices": {"amp": "cable"}}, "simulator.devices.amp: 'amp' is not one of"),
        ("cavity-quick", {"simulator.devices": {"cavity": "mixer"}}, "'mixer' is not a simulated device; use one of"),
        ("cavity-quick", {"simulator.devices": {"cavity": 3}}, "simulator.devices.cavity: must be a valid string"),
    ],
)
def test_a_missing_part_is_named(example, changes, message):
    with pytest.raises(InputError) as refusal:
        quick_config(changes, example)
    assert message in str(refusal.value)
