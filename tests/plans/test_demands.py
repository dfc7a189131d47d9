"""Every sweep of a plan is held against the analyser's limits before anything moves."""

import pytest

from cryocal import InputError
from support import SMALL, cli, of_kind, quick_text, resonator_text
from support.rig import Rig


@pytest.mark.parametrize("resonances", [("71 GHz", "5.02 GHz"), ("5.02 GHz", "71 GHz")])
def test_a_frequency_out_of_range_on_either_chip_is_refused_before_any_pulse(resonances, tmp_path):
    chips = [{"device": name, "resonances": [fr]} for name, fr in zip(("chip_a", "chip_b"), resonances, strict=True)]
    rig = Rig(resonator_text({"experiment.chips": chips}), tmp_path)
    with pytest.raises(InputError, match=r"chip_.: 71 GHz exceeds the limit"):
        rig.go()
    assert of_kind(rig.events, "pulse") == []


def test_doctor_holds_the_powers_of_a_series_against_the_analyser(tmp_path):
    (config := tmp_path / "bench.toml").write_text(quick_text(SMALL | {"series": {"powers": ["-10 dBm", "-140 dBm"]}}))
    printed = cli("doctor", config, status=1).output
    assert "-140 dBm" in printed
    assert "Nothing to fix" not in printed
