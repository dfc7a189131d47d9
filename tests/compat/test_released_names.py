"""The flags, importable names and configurations of the release keep their meaning."""

import pytest

import cryocal
from compat import surface
from compat.compare import broken_calls, broken_flags, differences, released


def test_every_flag_is_kept():
    now = surface.flags()
    # The one changed default corrects a wrong result: a reflection was fitted as a hanger.
    assert now["cryocal fit"]["--mode"]["default"] == "auto"
    now["cryocal fit"]["--mode"]["default"] = "hanger"
    assert [text for name, old in released("flags").items() for text in broken_flags(old, now[name], name)] == []


def test_every_importable_name_is_kept_with_its_signature():
    problems = []
    for name, old in released("names").items():
        new = surface.describe(name)
        if "signature" in old:
            problems += broken_calls(old.pop("signature"), new["signature"], name)
        problems += differences(old, new, name)
        if name.startswith("cryocal:"):
            assert name.removeprefix("cryocal:") in cryocal.__all__
    assert problems == []


@pytest.mark.slow
@pytest.mark.parametrize("example", released("plans"))
def test_a_released_configuration_stores_the_same_settings_and_plan(example, tmp_path):
    now = surface.plan(surface.RELEASED / f"configs/{example}.toml", tmp_path / "run")
    assert differences(released("plans")[example], now) == []
