"""Power sweeps, as arrays and as files."""

import csv
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import constants

from cryocal import InputError, fit_power_sweep
from cryocal.files.output import write_touchstone
from cryocal.files.power_table import PowerTable, conditions_in_name
from support import cli, unpublished
from support.resonator_errors import against_authors
from support.resonator_truth import Truth, noisy, on_junction

CHIP = Truth(qc=3e5, loss=1.5e-6, phi_rad=0.3)
TLS = {"f_delta_0": 2e-6, "n_c": 10.0, "beta": 0.4, "loss_other": 4e-7}
ATTENUATION_DB = 70


def sweeps(seed=0, chip=CHIP, temperature_k=0.01):
    """Photon numbers are chosen, and the powers follow from them. The gain steps once, as at an attenuator."""
    rng, frequency_hz, made = np.random.default_rng(seed), chip.grid_hz(8, points=201), []
    thermal = np.tanh(constants.h * chip.fr_hz / (2 * constants.k * temperature_k))
    for photons in np.geomspace(1e7, 0.1, 11):
        loss = TLS["f_delta_0"] * thermal / (1 + photons / TLS["n_c"]) ** TLS["beta"] + TLS["loss_other"]
        truth = replace(chip, loss=loss, phase_rad=0.3 * (photons < 500))
        power_w = photons * constants.hbar * (2 * np.pi * chip.fr_hz) ** 2 * chip.qc / (2 * truth.ql**2)
        s = noisy(truth.s(frequency_hz), truth.noise(2 * (photons / 0.1) ** 0.25), rng)
        made.append((frequency_hz, s, round(10 * np.log10(power_w) + 30 + ATTENUATION_DB, 2), truth, photons))
    return made


def fitted(made, **options):
    return fit_power_sweep([each[:3] for each in made], **options)


@pytest.mark.slow
def test_losses_photon_numbers_and_the_tls_model_lie_within_their_intervals():
    losses, pulls = [], {name: [] for name in TLS}
    for seed in range(30):
        made = sweeps(seed, temperature_k=0.15)
        (result,) = fitted(made, attenuation_db=ATTENUATION_DB, temperature_k=0.15)
        assert result.warnings == []
        for point, (*_, truth, photons) in zip(result.points, made, strict=True):
            losses.append(point.fit.qi_low < 1 / truth.loss < point.fit.qi_high)
            assert abs(point.photons - photons) < 5 * point.photons_err + 0.002 * photons
        for name, value in TLS.items():
            pulls[name].append((getattr(result.tls, name) - value) / getattr(result.tls, f"{name}_err"))
    assert 0.92 <= np.mean(losses) <= 0.98
    for name, values in pulls.items():
        assert 0.6 < np.sqrt(np.mean(np.square(values))) < 1.35, name


def test_sharing_narrows_the_error_at_low_power():
    made = sweeps()
    (result,) = fitted(made)
    frequency_hz, _, _, truth, _ = made[-1]
    assert result.points[-1].fit.loss_err < truth.bound(frequency_hz, snr=2)  # what no fit of it alone can beat
    assert len({round(point.fit.qc / 10) for point in result.points}) == 1


def test_without_an_attenuation_there_is_no_photon_number():
    (result,) = fitted(sweeps())
    assert result.tls is None
    assert all(point["photons"] is None and point["ok"] for point in result.summary()["points"])
    assert "no photon number" in result.warnings[0]


def test_the_error_of_the_attenuation_reaches_the_photon_number_and_nc_alone():
    sure, unsure = (fitted(sweeps(), attenuation_db=70, attenuation_err_db=db)[0] for db in (0, 1))
    shares = [each.points[0].photons_err / each.points[0].photons for each in (sure, unsure)]
    assert shares[1] ** 2 - shares[0] ** 2 == pytest.approx(0.23**2, rel=0.01)
    assert unsure.tls.n_c_err > sure.tls.n_c_err
    assert unsure.tls.f_delta_0_err == sure.tls.f_delta_0_err


def test_a_one_port_holds_twice_the_photons():
    made = sweeps(chip=replace(CHIP, depth=2, phi_rad=0))
    (result,) = fitted(made, mode="reflection", attenuation_db=ATTENUATION_DB)
    assert result.points[0].photons == pytest.approx(2e7, rel=0.01)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda made: made[:4], "good fits at 5 powers"),
        (lambda made: [(*each[:2], -100 - each[2]) for each in made], "does not fall with power"),
        (lambda made: made[:5], "levels off|extrapolated"),
    ],
)
def test_no_confident_tls_model_from_data_that_cannot_give_one(change, reason):
    (result,) = fitted(change(sweeps()), attenuation_db=ATTENUATION_DB)
    assert any(words in " ".join(result.tls.warnings) for words in reason.split("|"))


def test_one_spoilt_sweep_does_not_spoil_the_rest():
    made = sweeps()
    (whole,) = fitted(made)
    frequency_hz, _, power_dbm, truth, _ = made[2]
    made[2] = frequency_hz, noisy(replace(truth, qc=2e5).s(frequency_hz), 1e-4, np.random.default_rng(0)), power_dbm
    made[5] = frequency_hz, noisy(0j * frequency_hz, 0.01, np.random.default_rng(0)), made[5][2]
    (result,) = fitted(made)
    assert "fitted alone" in result.points[2].fit.warnings[0]
    assert result.points[2].fit.qc == pytest.approx(2e5, rel=0.01)
    assert not result.points[5].fit.ok
    for index in (0, 1, 3, 4, 6, 7, 8, 9, 10):
        fit, unspoilt = result.points[index].fit, whole.points[index].fit
        assert abs(fit.loss - unspoilt.loss) < fit.loss_err < 1.2 * unspoilt.loss_err


def write_csv(path, frequency_hz, s):
    np.savetxt(path, np.column_stack([frequency_hz, 20 * np.log10(np.abs(s)), np.angle(s, deg=True)]), delimiter=",")
    return path


@pytest.fixture
def folder(tmp_path):
    (folder := tmp_path / "cooldown é").mkdir()
    for name, chip in (("a", CHIP), ("b", replace(CHIP, fr_hz=5.3e9))):
        for frequency_hz, s, power_dbm, *_ in sweeps(chip=chip):
            write_csv(folder / f"{name}_{power_dbm}dBm_10mK.csv", frequency_hz, s)
    (folder / "notes.txt").write_text("Cooled on Monday.\n")
    return folder


@pytest.mark.slow
def test_a_folder_is_grouped_by_resonance_and_its_strays_are_named(folder, tmp_path):
    done = cli("fit", folder, "--attenuation", "70dB", "--out", tmp_path / "out", "--json")
    summary = json.loads(done.stdout)
    assert [round(each["fr_hz"], -6) for each in summary["resonators"]] == [5e9, 5.3e9]
    assert [Path(each["file"]).name for each in summary["skipped"]] == ["notes.txt"]
    (warning,) = summary["warnings"]  # nothing in these files says whether they are hangers or reflections
    assert "Fitted as a hanger" in warning
    assert summary == json.loads((tmp_path / "out/fits.json").read_text())
    fits, models = (
        list(csv.DictReader((tmp_path / "out" / name).read_text("utf-8-sig").splitlines()))
        for name in ("fits.csv", "tls.csv")
    )
    assert [float(row["qi"]) for row in fits] == [
        point["qi"] for each in summary["resonators"] for point in each["points"]
    ]
    assert [float(row["f_delta_0"]) for row in models] == pytest.approx([2e-6, 2e-6], rel=0.1)

    done = cli("fit", folder, "--power-sweep", "--out", tmp_path / "out")
    assert "no photon number" in done.stderr
    assert "notes.txt" in done.stderr
    assert "95% interval" in done.stdout


def test_a_damaged_file_in_a_sweep_is_reported_and_the_rest_are_fitted(folder):
    broken = sorted(folder.glob("a_*"))[0]
    broken.write_text(broken.read_text()[:5000] + "oops" + broken.read_text()[5000:])
    summary = json.loads(cli("fit", folder, "--power-sweep", "--json", status=1).stdout)
    assert [each["file"] for each in summary["failed"]] == [str(broken)]
    assert [len(each["points"]) for each in summary["resonators"]] == [10, 11]


def test_powers_from_a_table(tmp_path):
    made = sweeps()
    for index, (frequency_hz, s, *_) in enumerate(made):
        write_csv(tmp_path / f"sweep {index}.csv", frequency_hz, s)
    assert "--powers" in cli("fit", tmp_path, "--power-sweep", status=2).stderr
    rows = [
        f"{power_dbm};10;sweep {index}.csv".replace(".", ",", 1) for index, (_, _, power_dbm, *_) in enumerate(made)
    ]
    (tmp_path / "powers.csv").write_text("\n".join(["Power (dBm);T (mK);File", *rows]), "utf-16")
    summary = json.loads(cli("fit", tmp_path, "--powers", tmp_path / "powers.csv", "--json").stdout)
    points = summary["resonators"][0]["points"]
    assert [(point["power_dbm"], point["temperature_k"]) for point in points] == [(each[2], 0.01) for each in made]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a.csv,-30\nb.csv,low", "line 2"),
        ("a.csv,-30\na.csv,-40", "listed twice"),
        ("a.csv,-30,10", "has no unit"),
        ("file,power (mW)\na.csv,0.1", "must be in dBm"),
        ("", "no rows"),
    ],
)
def test_a_table_that_is_wrong_or_ambiguous_is_refused(tmp_path, text, message):
    (tmp_path / "powers.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        PowerTable(tmp_path / "powers.csv")


@pytest.mark.parametrize(
    ("name", "power_dbm", "temperature_k"),
    [
        ("H2A2_4_4p902GHz_-103dB_9mK.csv", -103, 0.009),
        ("r1_0dB.csv", 0, None),
        ("r1_m12p5dBm_1.5K.s2p", -12.5, 1.5),
        ("S21 P=-90DBM 4AMP.S2P", -90, None),
        ("r1_20dB_-30dBm.csv", -30, None),
        ("r1_att20dB_-30dB.csv", -30, None),
        ("r1_-30dB_20dB_atten.csv", -30, None),
        ("scan10dBm.csv", 10, None),
        ("r1_IFBW1K_-30dBm.csv", -30, None),
        ("r1_T4K_neg_30dBm.csv", -30, 4),
        ("Pm30dBm.csv", -30, None),
        ("r1_\N{EN DASH}30dBm.csv", -30, None),
        ("r-1_5_0dBm.csv", 0, None),
        ("\N{MINUS SIGN}40 dBm/sweep.csv", -40, None),
        ("sweep_3.csv", None, None),
    ],
)
def test_powers_in_names(name, power_dbm, temperature_k):
    found = conditions_in_name(Path("/data", name))
    assert (found.power_dbm, found.temperature_k) == pytest.approx((power_dbm, temperature_k))


@pytest.mark.parametrize("name", ["probe_-30dBm_pump_-10dBm.csv", "r1_-30_5dBm.csv", "r1_80dB.csv"])
def test_a_doubtful_name_is_not_guessed_at(name):
    with pytest.raises(InputError, match="--powers"):
        conditions_in_name(Path(name))


def test_an_attenuation_that_varies_between_names_is_pointed_out(tmp_path):
    for index, (frequency_hz, s, *_) in enumerate(sweeps()[:3]):
        write_csv(tmp_path / f"r1_-20dBm_att{10 * index}dB_20mK.csv", frequency_hz, s)
    said = cli("fit", tmp_path, "--power-sweep").stderr
    assert "a further figure in dB that varies" in said
    assert "Took 20 mK from the name" in said


@pytest.mark.parametrize("other", [replace(CHIP, fr_hz=5e9 + 5e4), replace(CHIP, fr_hz=5e9 + 1e6, qc=5e3)])
def test_close_resonators_are_told_apart(other):
    assert [len(each.points) for each in fitted(sweeps()[:6] + sweeps(chip=other)[:6])] == [6, 6]


def test_each_file_on_its_own_and_a_bad_one_does_not_stop_the_rest(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frequency_hz, s, _, truth, _ = sweeps()[0]
    good, flat = write_csv(Path("=good.csv"), frequency_hz, s), Path("flat.s1p")
    write_touchstone(
        flat, frequency_hz, noisy(0j * frequency_hz + 1, 0.01, np.random.default_rng(0))[:, None, None], []
    )
    fits = json.loads(cli("fit", flat, "absent.csv", good, "--json", "--out", "out", status=1).stdout)
    assert [(fit["file"], fit["ok"]) for fit in fits] == [
        ("flat.s1p", False),
        ("absent.csv", False),
        ("=good.csv", True),
    ]
    assert all({"fr_hz", "ql", "qc", "qi", "qi_err", "phi_rad", "warnings"} <= set(fit) for fit in fits)
    assert "No resonance" in fits[0]["warnings"][0]
    assert fits[2]["qi"] == pytest.approx(1 / truth.loss, rel=0.02)
    assert "\n'=good.csv," in Path("out/fits.csv").read_text()

    Path("mine").mkdir()
    Path("mine/fits.csv").write_text("my own")
    assert "was not written by" in cli("fit", good, "--out", "mine", status=2).stderr


def test_erm_from_a_touchstone_file(tmp_path):
    frequency_hz = CHIP.grid_hz()
    s = noisy(on_junction(CHIP, frequency_hz, cables_s=(0, 0.77e-9)), 1e-3, np.random.default_rng(0))
    write_touchstone(tmp_path / "chip.s2p", frequency_hz, s, [])
    (fit,) = json.loads(cli("fit", tmp_path / "chip.s2p", "--mode", "erm", "--json").stdout)
    assert (fit["qi"], fit["erm"]["hanger"]["qi"], fit["erm"]["det"]["qi"]) == pytest.approx(
        [1 / CHIP.loss] * 3, rel=0.005
    )
    assert "Error ratio" in cli("fit", tmp_path / "chip.s2p", "--mode", "erm", "--verbose").stdout


@pytest.mark.slow
def test_real_sweeps_agree_with_their_authors(real_data):
    unpublished(real_data / "resonators/expected.csv")
    differences = against_authors(real_data / "resonators")
    assert len(differences) == 48
    assert np.abs(list(differences.values())).max() < 0.05


@pytest.mark.parametrize(
    ("name", "mode", "qi"), [("reflection_s11.txt", "reflection", 935e3), ("s21_only.s2p", "hanger", 136e3)]
)
def test_real_files_of_other_kinds(real_data, name, mode, qi):
    (fit,) = json.loads(cli("fit", real_data / "resonators/other" / name, "--mode", mode, "--json").stdout)
    assert fit["qi"] == pytest.approx(qi, rel=0.01)


@pytest.mark.slow
def test_awkward_real_sweeps_are_flagged(real_data):
    asymmetric, negative = json.loads(cli("fit", real_data / "resonators/awkward", "--json", status=1).stdout)
    assert asymmetric["qi_low"] < 591_018 < asymmetric["qi_high"]
    assert "φ is" in " ".join(asymmetric["warnings"])
    assert not negative["ok"]
    assert "negative" in negative["warnings"][0]


def real_sweep(real_data, name):
    return json.loads(cli("fit", real_data / "resonators" / name, "--power-sweep", "--json").stdout)["resonators"]


def test_two_real_resonators_under_one_name_are_told_apart(real_data):
    found = [(round(each["fr_hz"] / 1e6), len(each["points"])) for each in real_sweep(real_data, "ta_5p661ghz")]
    assert found == [(5267, 5), (5661, 12)]


def test_a_real_sweep_levels_off_and_its_change_of_set_up_is_flagged(real_data):
    (resonator,) = real_sweep(real_data, "ta_4p902ghz")
    by_power = {point["power_dbm"]: point for point in resonator["points"]}
    assert len(by_power) == 22
    assert np.ptp([by_power[dbm]["qi"] for dbm in (-80, -85, -90, -95)]) < 0.05 * 435e3
    assert [dbm for dbm, point in by_power.items() if "set-up has changed" in " ".join(point["warnings"])] == [
        -97,
        -103,
    ]
    assert by_power[-97]["qi"] == pytest.approx(by_power[-103]["qi"], rel=0.1)
