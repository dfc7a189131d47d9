import pytest

from cryocal import InputError, units
from cryocal.app.configuration import load_config, parse_config
from cryocal.config.examples import example_text
from support import quick_config, quick_text


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("experiment.sweep.pionts", 5, "experiment.sweep.pionts: unknown key; did you mean 'points'"),
        ("experiment.sweep.power_dbm", -5, "experiment.sweep.power_dbm: unknown key"),
        ("colour", "red", "colour: unknown key; use name, notes"),
        ("bench.amplifiers.0.gate.volts", "1 V", "bench.amplifiers[1].gate.volts: unknown key; did you mean"),
        ("experiment.sweep.start", 3e9, "experiment.sweep.start: 3000000000.0 has no unit"),
        ("experiment.sweep.start", "3", "experiment.sweep.start: '3' has no unit"),
        ("experiment.sweep.start", "3 mm", "experiment.sweep.start: '3 mm' has the unit 'mm'"),
        ("experiment.sweep.start", "3,5 GHz", "experiment.sweep.start: '3,5 GHz' has a comma"),
        ("experiment.sweep.start", "19 GHz", "experiment.sweep.stop: 18 GHz is not above"),
        ("experiment.sweep.points", True, "experiment.sweep.points: must be a valid integer"),
        ("experiment.sweep.points", 10**9, "experiment.sweep.points: must be at most 2000001"),
        ("experiment.sweep.power", "1 dBm", "experiment.sweep.power: 1 dBm is above bench.vna.max_power"),
        ("experiment.sweep.power", "nan dBm", "experiment.sweep.power: 'nan dBm' is not a number"),
        ("experiment.sweep", 3, "experiment.sweep: must be a table"),
        ("experiment.device", "chip", "experiment.device: 'chip' is not one of"),
        ("experiment.realizations.count", 13, "experiment.realizations.step: a count of 13"),
        ("bench.perturber.max_angle", "180 deg", "experiment.realizations: 210 deg lies outside"),
        ("bench.perturber", None, "experiment.realizations: needs a bench.perturber"),
        ("bench.vna.max_power", None, "bench.vna.max_power: is missing"),
        ("bench.vna.driver", "zva", "bench.vna.driver: must be 'pna'"),
        ("bench.standards.lines.1.way", 1, "lines[2].way: way 1 is already taken by bench.standards.thru.way"),
        ("bench.devices.0.way", 2, "bench.devices[1].way: way 2 is already taken"),
        ("bench.devices.0.way", 7, "bench.devices[1].way: must be at most 6"),
        ("bench.devices.0.name", "thru", "bench.devices[1].name: name 'thru' is already taken"),
        ("bench.switches.pulse_length", "10 s", "bench.switches.pulse_length: must be at most 0.1 s"),
        ("bench.switches.channels", [1, 1], "bench.switches.channels: each port"),
        ("bench.amplifiers.0.drain.voltage", "1.1 V", "bench.amplifiers[1].drain.voltage: 1.1 V is above"),
        ("bench.amplifiers.0.gate.voltage", "-0.3 V", "bench.amplifiers[1].gate.voltage: must be at least 0 V"),
        ("bench.amplifiers.0.gate.channel", 1, "channel 1 is already taken"),
        ("bench.amplifiers.0.max_current", "1 A", "bench.amplifiers[1].max_current: is above"),
        ("bench.amplifiers.0.off_below", "1 V", "bench.amplifiers[1].off_below: must be at most"),
        ("bench.supply", None, "bench.supply: is missing"),
        ("bench.amplifiers", None, "bench.amplifiers: is missing"),
        ("bench.switches.address", "COM3", "bench.switches.address: is real, but bench.vna.address is simulated"),
    ],
)
def test_a_mistake_is_reported_with_its_key(key, value, message):
    with pytest.raises(InputError) as caught:
        quick_config({key: value})
    assert message in str(caught.value)


def test_a_fast_clock_is_refused_with_real_instruments():
    addresses = {"vna": "GPIB0::16::INSTR", "switches": "COM3", "supply": "COM4", "perturber": "COM5"}
    real = {f"bench.{role}.address": address for role, address in addresses.items()}
    assert quick_config(real).bench.addresses == addresses
    with pytest.raises(InputError, match="served_speed"):
        quick_config(real | {"simulator.served_speed": 100})


def test_all_mistakes_are_listed_at_once():
    with pytest.raises(InputError, match="2 mistakes"):
        quick_config({"experiment.sweep.start": 3, "bench.vna.colour": "red"})


@pytest.mark.parametrize(
    ("value", "advice"),
    [("4 GHz", "need quotes"), ("“4 GHz”", "left double quotation mark"), ('"C:\\visa.dll"', "single quotes")],
)
def test_broken_toml_shows_its_line_and_the_cause(value, advice):
    with pytest.raises(InputError, match=advice) as caught:
        parse_config(quick_text().replace('"3 GHz"', value), "lab.toml")
    assert f"start = {value}" in str(caught.value)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_from_windows_editors(tmp_path, encoding):
    text = quick_text().replace('"19.4 mm"', '"19400 µm"').replace("\n", "\r\n")
    (tmp_path / "lab.toml").write_bytes(text.encode(encoding))
    assert load_config(tmp_path / "lab.toml") == quick_config()


def test_the_quick_example_is_the_full_one_made_smaller():
    full, quick = parse_config(example_text("cavity"), "cavity"), quick_config()
    assert (full.bench, full.simulator) == (quick.bench, quick.simulator)
    assert (quick.experiment.sweep.points, quick.experiment.realizations.count) == (2001, 12)


@pytest.mark.parametrize(
    ("text", "kind", "value"),
    [
        ("19.4mm", units.LENGTH, 0.0194),
        (" 3 ghz ", units.FREQUENCY, 3e9),
        ("−20 dBm", units.POWER, -20),
        ("1.5e1 mA", units.CURRENT, 0.015),
        ("5°", units.ANGLE, 5),
        ("2 min", units.TIME, 120),
    ],
)
def test_quantities(text, kind, value):
    assert units.parse(text, kind) == value


@pytest.mark.parametrize(("text", "kind"), [("1 mHz", units.FREQUENCY), ("1 MV", units.VOLTAGE), ("3 dB", units.POWER)])
def test_units_that_might_mean_something_else_are_refused(text, kind):
    with pytest.raises(InputError, match="has the unit"):
        units.parse(text, kind)
