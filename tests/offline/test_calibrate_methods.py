"""`calibrate` with each method, and with verification, fixtures, saving and export."""

import pickle
from pathlib import Path

import numpy as np
import pytest
import skrf

import cryocal
from support import cli
from support.method_kits import adapter, reflect
from support.nist_switch import calibrate
from support.synthetic import network, rig, two_port

SOL = [f"--standard={name}.s2p={name}" for name in ("short", "open", "load")]
SOL2 = [flag.replace("--standard", "--standard2") for flag in SOL]
TRL = ["--thru=flush.s2p", "--reflect=short.s2p", "--line=line.s2p=7mm", "--switch-terms-file=switch.s2p"]
KITS = {
    "trl": TRL,
    "eight-term": [*TRL, *(f"--warm-{name}=true_{name}.s2p" for name in ("thru", "reflect", "line"))],
    "solt": ["--method=solt", *SOL, *SOL2, "--thru=adapter.s2p=true_adapter.s2p"],
    "solr": ["--method=solr", *SOL, *SOL2, "--thru=adapter.s2p", "--switch-terms-file=switch.s2p"],
}


@pytest.fixture(autouse=True)
def bench(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    bench = rig(points=41, switch_size=0.2)
    f = bench.f
    true = {name: reflect(f, value) for name, value in {"short": -1, "open": 1, "load": 0}.items()}
    true |= {"flush": bench.line(0), "line": bench.line(0.007), "adapter": adapter(f)}
    true["dut"] = two_port(f, 0.1, 10, 0.01, 0.2j)
    for name, device in true.items():
        bench.raw(device).write_touchstone(name)
    for name, device in (true | {"thru": true["flush"], "reflect": true["short"]}).items():
        if name not in ("flush", "short", "open", "load"):
            device.write_touchstone(f"true_{name}")
    forward, reverse = (term.s[:, 0, 0] for term in bench.switch_terms)
    two_port(f, 0, forward, reverse, 0).write_touchstone("switch")
    bench.raw(reflect(f, 0.3)).s11.write_touchstone("at_1")
    bench.raw(reflect(f, 0.3)).s22.write_touchstone("at_2")
    return bench


def read(path):
    return skrf.Network(path).s


@pytest.mark.slow
@pytest.mark.parametrize("method", KITS)
def test_a_saved_calibration_gives_the_same_amplifier_and_figures(method):
    solved = calibrate(*KITS[method], "--save=kit.cal", "--verify=dut.s2p=true_dut.s2p", "--out=a", "dut.s2p")
    loaded = calibrate("--load=kit.cal", "--verify=dut.s2p=true_dut.s2p", "--out=b", "dut.s2p")
    assert read("a/dut.s2p") == pytest.approx(read("true_dut.s2p"), abs=1e-8)
    assert Path("a/dut.s2p").read_text() == Path("b/dut.s2p").read_text()
    assert (solved["quality"], solved["verification"]) == (loaded["quality"], loaded["verification"])
    assert solved["verification"][0]["ok"]
    assert cryocal.load_calibration("kit.cal").apply(skrf.Network("dut.s2p")).s == pytest.approx(read("a/dut.s2p"))


@pytest.mark.parametrize("method", KITS)
def test_scikit_rf_corrects_with_the_exported_terms_and_boxes(method):
    calibrate(*KITS[method], "--export=terms")
    terms = [skrf.Network(path) for path in Path("terms").glob("*.s1p")]
    raw, true, both = skrf.Network("dut.s2p"), read("true_dut.s2p"), skrf.Network("terms/switch_terms.s2p")
    assert len(terms) == 12
    assert skrf.calibration.TwelveTerm.from_coefs_ntwks(terms, n_thrus=1).apply_cal(raw).s == pytest.approx(true)
    left, right = skrf.Network("terms/box_1.s2p"), skrf.Network("terms/box_2.s2p").flipped()
    assert (left.inv ** skrf.calibration.unterminate(raw, both.s21, both.s12) ** right.inv).s == pytest.approx(true)


@pytest.mark.parametrize(
    ("flags", "device"),
    [(TRL, "at_1"), ([*TRL, "--port=2"], "at_2"), (["--method=sol", *SOL], "at_1"), (["--method=sol", *SOL2], "at_2")],
)
def test_a_one_port_is_corrected_and_drawn(flags, device):
    found = calibrate(*flags, "--uncertainty", "--time-domain", "--report=page.html", "--out=out", f"{device}.s1p")
    assert read(found["files"][0]) == pytest.approx(np.full((41, 1, 1), 0.3))
    assert "Impulse response" in Path("page.html").read_text("utf-8")
    assert np.abs(np.loadtxt(found["time_domain_files"][0], delimiter=",", skiprows=2)[:, 1]).max() == pytest.approx(
        0.3
    )


def test_a_thru_normalises_a_file_of_s21_alone(bench):
    gain = 30 * np.exp(-2j * np.pi * bench.f * 1e-9)
    network(bench.f, gain).write_touchstone("through")
    network(bench.f, gain * 0.5j).write_touchstone("sample")
    found = calibrate("--method=thru", "--thru=through.s1p", "--report=page.html", "--out=out", "sample.s1p")
    assert (found["verdict"], read("out/sample.s1p")) == ("unverified", pytest.approx(np.full((41, 1, 1), 0.5j)))


def test_a_failed_verification_leads_the_output_and_the_files_are_still_written():
    flags = ["calibrate", "--method=sol", *SOL, "--verify=at_1.s1p=load", "--out=out", "at_1.s1p"]
    first = cli(*flags, status=1).stdout.splitlines()[0]
    assert first.split()[:2] == ["Verdict", "poor."]
    assert "0.3 from its definition" in first
    assert "Verdict: poor" in Path("out/at_1.s1p").read_text()
    assert calibrate(*flags[1:], "--tolerance=1")["verification"][0]["ok"]


def test_a_band_and_fixtures_apply_to_a_loaded_calibration_and_are_saved(bench):
    inside, device = (bench.f >= 6e9) & (bench.f <= 12e9), skrf.Network("true_dut.s2p")
    fixture = adapter(bench.f)
    fixture["5-13ghz"].write_touchstone("fixture")
    bench.raw(fixture ** bench.line(0.003) ** device ** fixture.flipped()).write_touchstone("a=b.s2p")
    calibrate(*KITS["solt"], "--save=kit.cal")
    flags = ["--load=kit.cal", "--deembed=fixture.s2p", "--deembed2=fixture.s2p", "--extend=10.006922856ps"]
    assert "never extrapolated" in calibrate(*flags, "--save=moved.cal", status=2)["error"]
    calibrate(*flags, "--band", "6GHz", "12GHz", "--save=moved.cal", "--verify=a=b.s2p=true_dut.s2p")
    calibrate("--load=moved.cal", "--band", "6GHz", "12GHz", "--out=out", "a=b.s2p")
    assert read("out/a=b.s2p") == pytest.approx(device.s[inside])


def test_a_gate_removes_an_echo(bench):
    bench.raw(reflect(bench.f, 0.3 + 0.2 * np.exp(-2j * np.pi * bench.f * 1.3e-9))).s11.write_touchstone("echo")
    calibrate("--method=sol", *SOL, "--gate", "-0.5ns", "0.5ns", "--out=out", "echo.s1p")
    assert read("out/echo.s1p")[4:-4] == pytest.approx(np.full((33, 1, 1), 0.3), abs=0.01)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--method=sol", *SOL[:2]], "three or more standards at port 1, and has 2"),
        (["--method=solt", *SOL, "--thru=flush.s2p"], "at port 2, and has 0"),
        (["--method=solr", *SOL, *SOL2], "needs one thru"),
        (["--method=sol", *SOL, "--thru=flush.s2p"], "has no use for the thru"),
        (["--method=lrm", *SOL], "no calibration method 'lrm'"),
        (SOL, "Add --method"),
        (["--method=sol", *SOL, "--standard=dut.s2p"], "has no definition"),
        (["--method=sol", *SOL, "--standard=dut.s2p=shrot"], "no file shrot"),
        (["--method=solt", *SOL, *SOL2, "--thru=flush.s2p=open"], "cannot define the thru"),
        (["--method=sol", *SOL, "--deembed2=true_adapter.s2p"], "does not cover it"),
        (["--method=sol", *SOL, "--band", "1GHz", "2GHz"], "holds no data"),
        ([*TRL, "--load=kit.cal"], "one or the other"),
        ([*TRL, "--save=open.s2p"], "holds something else"),
        ([*TRL, "--save=out/dut.s2p"], "would both be written"),
        ([*TRL, "--parameter=S21"], "chooses one trace"),
        (["--method=sol", *SOL, "--port=2"], "at that port"),
        ([*TRL, "--tolerance=0"], "tolerance"),
        ([*TRL, "--gate", "0ns", "1ps"], "must be between"),
        (["--load=dut.s2p"], "not a calibration"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(flags, words):
    assert words in calibrate(*flags, "--out=out", "dut.s2p", status=2)["error"]
    assert not Path("out").exists()


def test_a_pickle_a_cut_file_and_a_newer_format_are_not_loaded():
    calibrate(*TRL, "--save=kit.cal")
    Path("cut.cal").write_bytes(Path("kit.cal").read_bytes()[:3000])
    Path("pickle.cal").write_bytes(pickle.dumps({}))
    np.savez("objects.npz", header=np.array([{}], object))
    np.savez("newer.npz", header='{"format": "cryocal calibration", "version": 2}')
    for name in ("cut.cal", "pickle.cal", "objects.npz", "newer.npz"):
        with pytest.raises(cryocal.InputError, match="newer cryocal" if name == "newer.npz" else "not a calibration"):
            cryocal.load_calibration(name)
