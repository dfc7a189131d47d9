import re
import warnings

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from skrf.calibration import TUGMultilineTRL

from cryocal import CalibrationWarning, InputError, solve_trl
from support.synthetic import C, Rig, error, network, rig, two_port


def solve_quietly(**kit):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CalibrationWarning)
        return solve_trl(**kit)


@pytest.mark.slow
@settings(max_examples=150)
@given(
    seed=st.integers(0, 2**32),
    points=st.integers(30, 200),
    start_ghz=st.floats(0.1, 10),
    span_ghz=st.floats(5, 30),
    eps_eff=st.floats(1, 10),
    loss_tangent=st.floats(0, 0.02),
    estimate_error=st.floats(0.8, 1.25),
    lengths_mm=st.lists(st.floats(2, 30), min_size=1, max_size=4),
    reflection=st.sampled_from([-1.0, -0.7, 0.95, 1.0]),
    offset_mm=st.floats(-5, 5),
    switch_size=st.sampled_from([0.0, 0.3]),
)
def test_random_devices_come_back_from_behind_random_error_boxes(
    seed,
    points,
    start_ghz,
    span_ghz,
    eps_eff,
    loss_tangent,
    estimate_error,
    lengths_mm,
    reflection,
    offset_mm,
    switch_size,
):
    f = np.linspace(start_ghz, start_ghz + span_ghz, points) * 1e9
    bench = Rig(f, np.random.default_rng(seed), eps_eff * (1 - 1j * loss_tangent), switch_size=switch_size)
    lengths_m = np.array(lengths_mm) / 1e3
    phases_deg = np.degrees(np.outer(lengths_m, bench.gamma.imag)) % 180
    covered = ((phases_deg > 21) & (phases_deg < 159)).any(axis=0)
    assume(covered.any())
    calibration = solve_quietly(
        **bench.kit(lengths_m, reflection, offset_mm / 1e3),
        reflect_type="open" if reflection > 0 else "short",
        reflect_offset_m=offset_mm / 1e3,
        eps_eff=eps_eff * estimate_error,
    )
    assert calibration.reliable[covered].all()
    assert (error(calibration, bench)[calibration.reliable] < 1e-9).all()


@pytest.mark.slow
@given(seed=st.integers(0, 2**32), points=st.integers(1, 20), span_hz=st.floats(1e3, 1e8))
def test_narrow_bands_and_single_points(seed, points, span_hz):
    bench = Rig(np.linspace(5e9, 5e9 + span_hz, points), np.random.default_rng(seed), eps_eff=2.1)
    calibration = solve_trl(**bench.kit([0.012]), eps_eff=2.0)
    assert calibration.reliable.all()
    assert error(calibration, bench).max() < 1e-9


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::RuntimeWarning:skrf")
def test_under_noise_it_is_as_good_as_scikit_rf():
    bench = rig(noise=1e-4, switch_size=0.2)
    kit, device = bench.kit(), bench.device()
    theirs = TUGMultilineTRL(
        line_meas=[kit["thru"], *(line for line, _ in kit["lines"])],
        line_lengths=[0, 0.0194, 0.0256],
        er_est=1,
        reflect_meas=[kit["reflect"]],
        reflect_est=[-1],
        switch_terms=kit["switch_terms"],
    )
    raw = bench.raw(device)
    ours_rms = np.sqrt(np.mean(np.abs(solve_trl(**kit).apply(raw).s - device.s) ** 2))
    assert ours_rms < 1.05 * np.sqrt(np.mean(np.abs(theirs.apply_cal(raw).s - device.s) ** 2))


def test_a_permittivity_left_at_its_default_is_found_and_reported():
    bench = rig(eps_eff=6.3)
    with pytest.warns(CalibrationWarning, match=r"permittivity of 6.3"):
        calibration = solve_trl(**bench.kit([0.004, 0.011]))
    assert error(calibration, bench)[calibration.reliable].max() < 1e-9
    assert np.allclose(calibration.eps_eff, 6.3)


def test_waveguide_dispersion():
    f = np.linspace(8.2e9, 12.4e9, 201)
    bench = Rig(f, np.random.default_rng(0), eps_eff=1 - (6.557e9 / f) ** 2)
    calibration = solve_trl(**bench.kit([0.0097, 0.05]), eps_eff=0.6)
    assert calibration.reliable.all()
    assert error(calibration, bench).max() < 1e-9


@pytest.mark.parametrize(("reflect_type", "reflection"), [("short", -1), ("open", 1)])
def test_an_offset_reflect_that_turns_past_90_degrees_keeps_its_sign(reflect_type, reflection):
    bench = rig()
    kit = bench.kit(reflection=reflection, offset_m=0.012)
    assert error(solve_trl(**kit, reflect_type=reflect_type, reflect_offset_m=0.012), bench).max() < 1e-9
    with pytest.warns(CalibrationWarning, match=r"offset by about 12 mm"):
        undeclared = solve_trl(**kit, reflect_type=reflect_type)
    assert error(undeclared, bench).max() < 1e-9


def test_perfect_standards_and_no_error_boxes_change_nothing():
    # The grid holds 0 Hz and the very frequencies at which the line is 180° and 360° long.
    bench = Rig(np.arange(41) * C / (2 * 0.02) / 20, np.random.default_rng(0), boxes=False)
    assert error(solve_trl(**bench.kit([0.02])), bench).max() < 1e-12


def test_one_line_has_its_180_degree_bands_flagged_and_the_rest_right():
    bench = rig(points=1501, noise=1e-5)
    calibration = solve_trl(**bench.kit([0.0194]))
    half_turn_hz = C / 0.0194 / 2
    expected = np.array([[160, 200], [340, 380]]) / 180 * half_turn_hz
    np.testing.assert_allclose(calibration.unreliable_bands_hz, expected, atol=1.1e7)
    assert error(calibration, bench)[calibration.reliable].max() < 2e-3
    assert len(calibration.line_bands_hz[0]) == 3


@pytest.mark.parametrize("garbage", [[[0.9j, 0.3], [-2, 5 + 1j]], 0, np.nan, np.inf])
@pytest.mark.parametrize("standard", ["thru", "reflect", "line"])
@pytest.mark.parametrize("at", [0, 57])
def test_one_garbage_point_spoils_only_its_own_frequency(standard, garbage, at):
    bench = rig(points=101)
    kit = bench.kit()
    (kit["lines"][0][0] if standard == "line" else kit[standard]).s[at] = garbage
    calibration = solve_trl(**kit)
    assert np.delete(error(calibration, bench), at).max() < 1e-8
    if (standard, garbage) != ("reflect", 0):  # which may pass for a reflect, and nothing else can check it
        assert calibration.unreliable_bands_hz == [(bench.f[at], bench.f[at])]


@pytest.mark.parametrize(
    ("mistake", "cause"),
    [
        (lambda kit: {"switch_terms": None}, "Switch terms were probably left out"),
        (lambda kit: {"switch_terms": kit["switch_terms"][::-1]}, "look exchanged"),
        (lambda kit: {"switch_terms": [network(t.f, 1 / t.s) for t in kit["switch_terms"]]}, "look inverted"),
        (lambda kit: {"thru": kit["reflect"], "reflect": kit["thru"]}, "reflect transmits.*wrong roles"),
        (lambda kit: {"lines": [(kit["reflect"], 0.0194)]}, "Line 1 hardly transmits"),
        (lambda kit: {"lines": [(kit["thru"], 0.0194)]}, "Line 1 looks the same as the thru"),
        (lambda kit: {"thru": kit["lines"][0][0], "lines": [(kit["thru"], 0.0194)]}, "each other's roles"),
        (lambda kit: {"thru": kit["lines"][0][0], "lines": [(kit["thru"], 0.0194), kit["lines"][1]]}, "roles"),
        (lambda kit: {"lines": [(kit["lines"][0][0], 0.0256), (kit["lines"][1][0], 0.0194)]}, "lengths"),
    ],
)
def test_mistakes_get_a_warning_that_names_the_cause(mistake, cause):
    kit = rig(switch_size=0.2, noise=1e-5).kit()
    assert solve_trl(**kit).warnings == []
    with pytest.warns(CalibrationWarning) as caught:
        solve_trl(**kit | mistake(kit))
    assert any(re.search(cause, str(warning.message)) for warning in caught)


def test_switch_terms_applied_twice_are_noticed():
    kit = rig(noise=1e-5).kit()
    with pytest.warns(CalibrationWarning, match="applied twice"):
        solve_trl(**kit | {"switch_terms": rig(1, switch_size=0.2).switch_terms})


def test_amplifier_gain_that_changed_between_standards_is_noticed():
    kit = rig(switch_size=0.05).kit()
    kit["lines"][1][0].s[:, 1, :] *= 1.03
    assert "Amplifier gain" in solve_quietly(**kit).warnings[0]


def test_gain_stays_in_s21():
    bench = rig(switch_size=0.1, mismatch=0.1)
    amplifier = two_port(bench.f, 0.1, 10, 0.01, 0.2)
    corrected = solve_trl(**bench.kit()).apply(bench.raw(amplifier))
    np.testing.assert_allclose(corrected.s21.s, 10)
    np.testing.assert_allclose(corrected.s12.s, 0.01)


def test_another_grid_is_refused_with_both_named():
    bench, other = rig(points=301), rig(points=201)
    both = "201 points from 3 GHz to 18 GHz.*301 points from 3 GHz to 18 GHz"
    with pytest.raises(InputError, match=both):
        solve_trl(**bench.kit()).apply(other.device())
    with pytest.raises(InputError, match=f"the reflect has {both}"):
        solve_trl(**bench.kit() | {"reflect": other.device()})


def test_grids_may_differ_by_rounding_only():
    bench = rig()
    calibration, raw = solve_trl(**bench.kit()), bench.raw(bench.device())
    np.testing.assert_array_equal(calibration.apply(network(bench.f + 3, raw.s)).s, calibration.apply(raw).s)
    bent = bench.f.copy()
    bent[7] += 1e6
    with pytest.raises(InputError, match="Point 8"):
        calibration.apply(network(bent, raw.s))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda kit: {"lines": []}, "at least one line"),
        (lambda kit: {"lines": [(kit["thru"], 0)]}, "must differ"),
        (lambda kit: {"lines": [kit["lines"][0][0]]}, "length"),
        (lambda kit: {"thru": "thru.s2p"}, "skrf.Network"),
        (lambda kit: {"reflect": kit["reflect"].s11}, "2-port"),
        (lambda kit: {"reflect_type": "load"}, "'short' or 'open'"),
        (lambda kit: {"eps_eff": float("nan")}, "permittivity"),
    ],
)
def test_bad_arguments(change, message):
    kit = rig(points=11).kit()
    with pytest.raises(InputError, match=message):
        solve_trl(**kit | change(kit))


def test_the_callers_networks_are_left_alone():
    bench = rig(switch_size=0.1)
    kit, raw = bench.kit(), bench.raw(bench.device())
    before = [each.s.copy() for each in (kit["thru"], kit["reflect"], raw)]
    solve_trl(**kit).apply(raw)
    np.testing.assert_array_equal(before, [each.s for each in (kit["thru"], kit["reflect"], raw)])
