"""SOL in two tiers, SOLT and SOLR on real measurements, against their published results."""

from pathlib import Path

import numpy as np
import pytest
import skrf

import cryocal
from support import nist_switch as nist
from support import unpublished
from support.nist_switch import calibrate

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::cryocal.CalibrationWarning")]


@pytest.fixture(scope="module")
def switch(real_data):
    return unpublished(real_data / "sol" / "nist_mm4250")


@pytest.fixture(scope="module")
def tiers(switch, tmp_path_factory):
    return {each: nist.solve_tiers(switch, each, tmp_path_factory.mktemp(each)) for each in ("3k", "295k")}


def test_both_of_nists_tiers_are_reproduced(switch, tiers):
    differences = []
    for temperature, out in tiers.items():
        for reference in (switch / f"ways_{temperature}").glob("reference_tier*/*.s1p"):
            port, name, tier = reference.stem.split("_")
            own = out / "tier1" / f"{port}_{name}.s1p" if tier == "tier1" else out / f"way{port[-1]}" / f"{name}.s1p"
            differences.append(nist.largest_difference(own, reference))
    assert len(differences) >= 36 + 2 * 18
    assert max(differences) < 1e-6


@pytest.mark.parametrize("band", [[], ["--band", "4GHz", "8GHz"]])
@pytest.mark.parametrize("way", nist.WAYS)
def test_only_the_way_that_stayed_open_fails_verification(switch, tiers, tmp_path, way, band):
    flags = [*nist.fridge_flags(switch, way), "--way", tiers["3k"] / f"way{way}.cal", *band, "--out", tmp_path]
    found = calibrate(*flags, switch / "fridge_3k" / f"port{way}_3k.s1p", status=int(way == 5))
    assert [each["ok"] for each in found["verification"]] == [way != 5]
    assert any("did not close" in warning for warning in found["warnings"]) == (way == 5)
    if band:
        assert (found["uncertainty_95"] < 0.1) == (way != 5)
    else:
        assert nist.largest_difference(found["files"][0], switch / f"fridge_3k/reference_skrf_port{way}.s1p") < 1e-6


def test_the_delay_alone_shows_the_open_way(switch, tiers, tmp_path):
    for way in nist.WAYS:
        flags = [*nist.fridge_flags(switch, way)[:-1], "--way", tiers["3k"] / f"way{way}.cal", "--out", tmp_path]
        found = calibrate(*flags, switch / "fridge_3k" / f"port{way}_3k.s1p")
        assert found["verdict"] == "unverified"
        assert any("did not close" in warning for warning in found["warnings"]) == (way == 5)


def test_the_warm_difference_carries_a_tier_to_another_way(switch, tiers):
    cold, warm = ({way: cryocal.load_calibration(out / f"way{way}.cal") for way in nist.WAYS} for out in tiers.values())
    medians = {name: np.median(errors) for name, errors in nist.errors_by_tier(switch, cold, warm).items()}
    assert medians == pytest.approx({"own way": 0.014, "other way": 0.09, "carried": 0.022, "own way, warm": 0.29}, 0.1)


@pytest.fixture
def coax(real_data, monkeypatch):
    monkeypatch.chdir(real_data / "sol" / "coax_40ghz")
    return [
        f"{flag}={name}_p{port}.s2p=definition_{name}.s1p"
        for port, flag in ((1, "--standard"), (2, "--standard2"))
        for name in ("short", "open", "match")
    ]


@pytest.mark.parametrize(
    ("method", "thru"),
    [("solt", "=definition_thru.s2p"), ("solr", "=definition_thru.s2p"), ("solr", "=77ps"), ("solr", "")],
)
def test_solt_and_solr_agree_with_the_references(coax, tmp_path, method, thru):
    unpublished(Path(f"reference_{method}_thru.s2p"))
    flags = ["--method", method, *coax, "--thru", f"thru.s2p{thru}", "--switch-terms-file", "thru_switch.s2p"]
    flags += [f"--verify{flag}=mismatch_p{port}.s2p=reference_mismatch_kit.s1p" for port, flag in ((1, ""), (2, "2"))]
    found = calibrate(*flags, "--export", tmp_path / "terms", "--out", tmp_path, "thru.s2p", "mismatch_p*.s2p")
    assert (found["verdict"], found["warnings"]) == ("good", [])
    assert skrf.Network(tmp_path / "thru.s2p").s == pytest.approx(
        skrf.Network(f"reference_{method}_thru.s2p").s, abs=1e-6
    )
    supplied = skrf.Network("reference_mismatch_kit.s1p")
    for index in (0, 1):
        mismatch = skrf.Network(tmp_path / f"mismatch_p{index + 1}.s2p")
        own = mismatch.s[:, index, index]
        assert own == pytest.approx(skrf.Network(f"reference_{method}_mismatch.s2p").s[:, index, index], abs=1e-6)
        _, here, there = np.intersect1d(mismatch.f.round(), supplied.f.round(), return_indices=True)
        assert len(here) == 81
        assert np.abs(own[here] - supplied.s[there, 0, 0]).max() < 0.004
        assert found["verification"][index]["error_max"] < 0.004
    table = np.genfromtxt(f"reference_{method}_terms.csv", delimiter=",", names=True)
    for name in [name[:-3] for name in table.dtype.names if name.endswith("_re")]:
        reference = table[f"{name}_re"] + 1j * table[f"{name}_im"]
        assert nist.trace(tmp_path / "terms" / f"{name.replace('_', ' ')}.s1p") == pytest.approx(reference, abs=1e-6)


@pytest.mark.parametrize(
    ("method", "thru"), [("solr", "=definition_thru.s2p"), ("solr", ""), ("solt", "=definition_thru.s2p")]
)
def test_exchanged_and_missing_switch_terms_are_noticed(coax, tmp_path, method, thru):
    skrf.Network("thru_switch.s2p").flipped().write_touchstone(tmp_path / "exchanged.s2p")
    flags = ["--method", method, *coax, "--thru", f"thru.s2p{thru}", "--out", tmp_path / "out", "mismatch_p1.s2p"]
    assert "look exchanged" in calibrate(*flags, "--switch-terms-file", tmp_path / "exchanged.s2p")["warnings"][0]
    assert any("needs the switch terms" in each for each in calibrate(*flags)["warnings"]) == (method == "solr")
