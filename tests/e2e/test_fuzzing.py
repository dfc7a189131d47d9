"""A quick, seeded part of scripts/validation/fuzz.py, and input that is too large."""

import contextlib
import random

import pytest

import cryocal
from cryocal import InputError
from cryocal.app.configuration import parse_config
from cryocal_drivers.errors import InstrumentError
from support import fuzzing, quick_text


@pytest.mark.parametrize("name", fuzzing.targets())
def test_damaged_input_gives_a_result_or_a_clear_error(name, tmp_path):
    read, inputs, share = fuzzing.targets()[name]
    for data in inputs:  # or the damage would never reach the later parts of a reader
        with pytest.raises(InstrumentError, match="113") if name == "error reply" else contextlib.nullcontext():
            read(data, tmp_path, random.Random(1))
    failures = fuzzing.fuzz(name, 30 * share, 0, tmp_path)
    assert {kind: found for kind, found in failures.items() if kind != "slow"} == {}


def test_the_fuzzer_notices_a_reader_that_crashes(tmp_path, monkeypatch):
    monkeypatch.setattr(fuzzing, "targets", lambda: {"bad": (lambda data, folder, rng: float(data), [b"1.5"], 1)})
    assert any(kind.startswith("ValueError") for kind in fuzzing.fuzz("bad", 50, 0, tmp_path))


@pytest.mark.parametrize(
    "text",
    [
        "a = " + "[\n" * 100_000 + "]\n" * 100_000,
        "a." * 100_000 + "b = 1",
        "a." * 5000 + "b = 1",
        quick_text({"series": {"powers": ["-10 dBm"] * 1000}}),
        "\n".join(f"key_{number} = 1" for number in range(3000)),
    ],
    ids=["nested", "long key", "deep key", "long list", "many mistakes"],
)
def test_a_huge_configuration_is_refused_in_a_short_message(text):
    with pytest.raises(InputError) as refusal:
        parse_config(text, "lab.toml")
    assert len(str(refusal.value)) < 10_000


def test_touchstone_on_one_line_is_refused_before_its_numbers_are_read(tmp_path):
    (path := tmp_path / "a.s2p").write_text("# Hz S RI R 50\n" + "1.0 " * 100_000)
    with pytest.raises(InputError, match=r"line 2.*too long"):
        cryocal.read_sweep(path)
