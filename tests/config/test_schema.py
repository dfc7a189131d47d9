"""The JSON Schema, judged by the library jsonschema, and the examples that point to it."""

import json
import re
import tomllib

import jsonschema
import pytest

from cryocal import units
from cryocal.config.examples import BENCHES, SCHEMA_FILE, example_text, examples_folder
from support import ROOT, as_if_installed, cli, quick_text

NAMES = sorted(path.stem for path in examples_folder().glob("*.toml"))
SCHEMA = json.loads((examples_folder() / SCHEMA_FILE).read_text("utf-8"))


def mistakes(text, schema=SCHEMA):
    """Of the choices of experiment, only that of the named kind counts."""
    found = []
    for error in jsonschema.Draft7Validator(schema).iter_errors(tomllib.loads(text)):
        other_kinds = {each.schema_path[0] for each in error.context if list(each.path) == ["kind"]}
        found += [each for each in error.context if each.schema_path[0] not in other_kinds] or [error]
    return found


@pytest.mark.parametrize("name", NAMES)
def test_every_example_is_valid_but_for_its_blanks(name):
    text = example_text(name)
    assert [error.message for error in mistakes(text) if error.instance != "ENTER"] == []
    assert text.startswith(f"#:schema ./{SCHEMA_FILE}\n")


@pytest.mark.parametrize(
    ("example", "change"),
    [
        ("sweeps", {"bench.vna.max_pwer": "0 dBm"}),
        ("sweeps", {"bench.vna.max_power": None}),
        ("sweeps", {"bench.vna.max_power": -10}),
        ("sweeps", {"experiment.sweep.start": "4 mK"}),
        ("sweeps", {"experiment.sweep.start_hz": "4 GHz"}),
        ("sweeps", {"experiment.sweep.points": 1}),
        ("sweeps", {"experiment.kind": "sweep"}),
        ("sweeps", {"experiment.geometry": "hanger"}),
        ("cavity", {"experiment.sweep.power": None}),
        ("cooldown", {"series.setpoints": ["cold"]}),
        ("reflection", {"bench.standards.one_ports.0.definition": {"typ": "short"}}),
        ("reflection", {"bench.standards.one_ports.0.definition": [{"type": "shirt"}]}),
    ],
)
def test_a_mistake_is_found(example, change):
    assert mistakes(quick_text(change, example))


@pytest.mark.parametrize(
    ("kind", "text"),
    [
        (units.FREQUENCY, " 3.5e0ghz"),
        (units.POWER, "−20 dBm"),
        (units.POWER, "1 µW"),
        (units.TIME, "5 sec"),
        (units.ANGLE, "5º"),
        (units.RESISTANCE, "50 Ω"),
        (units.RAMP_RATE, ".1 V / s"),
    ],
)
def test_the_pattern_takes_the_spellings_that_cryocal_takes(kind, text):
    units.parse(text, kind)
    assert re.search(units.pattern(kind), text)


def test_every_key_has_a_description_and_a_type():
    def keys(schema, path):
        for choice in schema.get("oneOf", [schema.get("items", schema)]):
            for key, value in choice.get("properties", {}).items():
                yield f"{path}.{key}", value
                yield from keys(value, f"{path}.{key}")

    found = list(keys(SCHEMA, ""))
    assert len(found) > 300
    assert [path for path, value in found if not value.get("description", "").endswith(".")] == []
    assert [path for path, value in found if not {"type", "enum", "oneOf"} & set(value)] == []


def test_the_command_prints_the_schema_with_a_labs_own_experiment(tmp_path, monkeypatch):
    assert json.loads(cli("schema").stdout) == SCHEMA
    as_if_installed(ROOT / "examples/lab_experiment", tmp_path, monkeypatch)
    schema = json.loads(cli("schema").stdout)
    jsonschema.Draft7Validator.check_schema(schema)
    assert len(schema["properties"]["experiment"]["oneOf"]) == 4


def test_init_lists_every_example_and_each_has_a_diagram():
    assert sorted(name for examples in BENCHES.values() for name in examples) == NAMES
    listed, page = cli("init").stdout, (ROOT / "docs/benches.md").read_text("utf-8")
    assert [name for name in NAMES if f"  {name} " not in listed or f"`{name}`" not in page] == []


def test_init_puts_the_schema_beside_the_example_but_keeps_one_that_is_there(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cli("init", "sweeps")
    assert len((tmp_path / "sweeps.toml").read_text("utf-8").splitlines()) <= 25
    assert json.loads((tmp_path / SCHEMA_FILE).read_text("utf-8")) == SCHEMA
    (tmp_path / SCHEMA_FILE).write_text("{}")
    cli("init", "feedline", "chip.toml")
    assert (tmp_path / SCHEMA_FILE).read_text("utf-8") == "{}"
