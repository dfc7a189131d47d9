"""Room-temperature measurements by Ziad Hatab (TU Graz), and files as instruments save them."""

import json

import numpy as np
import pytest
import skrf

from support import cli, unpublished


def fr4(folder):
    lines = [
        f"--line={folder}/line_{name}mm.s2p={name.replace('_', '.')}mm" for name in ("2_5", "10_0", "15_0", "50_0")
    ]
    return ["calibrate", "--thru", folder / "line_0_0mm.s2p", "--reflect", folder / "short_0_0mm.s2p", *lines, "--json"]


def difference(path, reference, up_to_hz):
    ours, theirs = skrf.Network(path), skrf.Network(unpublished(reference))
    np.testing.assert_allclose(ours.f, theirs.f)
    return np.abs(ours.s - theirs.s)[ours.f <= up_to_hz]


@pytest.mark.parametrize("estimate", [["--eps-eff", "3.5"], []])
def test_fr4_kit(real_data, tmp_path, estimate):
    kit = real_data / "trl/fr4_microstrip"
    terms = ["--switch-terms", kit / "Gamma_21.s1p", kit / "Gamma_12.s1p"]
    result = cli(*fr4(kit), *terms, *estimate, "--out", tmp_path, kit / "step_line.s2p", kit / "series_shunt.s2p")
    for name, reference in (("step_line", "reference_dut"), ("series_shunt", "reference_series_shunt")):
        assert difference(tmp_path / f"{name}.s2p", kit / f"{reference}.s2p", 14e9).max() < 0.015
    summary = json.loads(result.stdout)
    assert len(summary["warnings"]) == (0 if estimate else 1)
    # The author trusts this board up to 14 GHz, and calls it unusable above 16 GHz.
    assert all(high < 0.2e9 or low > 14e9 for low, high in summary["unreliable_bands_hz"])
    assert summary["unreliable_bands_hz"][-1][1] == 20e9


@pytest.mark.parametrize(("terms", "cause"), [((), "left out"), (("Gamma_12.s1p", "Gamma_21.s1p"), "exchanged")])
def test_fr4_kit_shows_mistakes_in_switch_terms(real_data, tmp_path, terms, cause):
    kit = real_data / "trl/fr4_microstrip"
    flags = ["--switch-terms", *(kit / name for name in terms)] if terms else []
    result = cli(*fr4(kit), *flags, "--eps-eff", 3.5, "--out", tmp_path, kit / "step_line.s2p")
    assert cause in json.loads(result.stdout)["warnings"][0]


def test_50_ghz_kit(real_data, tmp_path):
    kit = real_data / "trl/pcb_microstrip_50ghz"
    names = ("0_5", "4_0", "5_5", "6_5", "8_5")
    lines = [f"--line={kit}/trl_line_{name}mm.s2p={name.replace('_', '.')}mm" for name in names]
    standards = ["--thru", kit / "trl_line_0_0mm.s2p", "--reflect", kit / "trl_open_0_0mm.s2p", *lines]
    result = cli(
        "calibrate", *standards, "--reflect-type=open", "--eps-eff=2.5", "--out", tmp_path, kit / "dut_stepline.s2p"
    )
    assert difference(tmp_path / "dut_stepline.s2p", kit / "reference_dut.s2p", 50e9).max() < 0.003
    assert "Warning" not in result.stderr
