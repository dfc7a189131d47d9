"""Definitions, SOL, SOLT and SOLR, fixtures and the time domain, against scikit-rf and known truth."""

import numpy as np
import pytest
import skrf

import cryocal
from cryocal import CalibrationWarning, InputError
from cryocal.calibration.definition_text import parse_definition
from cryocal.calibration.methods import METHODS
from cryocal.calibration.standard_definitions import DataDefinition
from cryocal.calibration.time_domain import gated, impulse_response
from cryocal.sweep import trace_of
from support.method_kits import adapter, measured_kit, on_unequal_ways, reflect, solved
from support.synthetic import Rig, error, network, rig, two_port

F = np.linspace(1e9, 9e9, 81)
IDEALS = {"short": -1, "open": 1, "load": 0}


def ideal_kit(bench):
    return [(bench.raw(reflect(bench.f, value)), name) for name, value in IDEALS.items()]


def test_kit_coefficients_give_the_circuit_of_the_data_sheet():
    omega, delay_s = 2 * np.pi * F, 29.243e-12
    loss = 2.2e9 * np.sqrt(F / 1e9)
    attenuation = loss * delay_s / (2 * 50)
    line_ohm = 50 + (1 - 1j) * loss / (2 * omega)
    slope = np.tanh(attenuation + 1j * (omega * delay_s + attenuation))
    ends_ohm = {
        "open:c0=49.433,c1=-310.13,c2=23.168,c3=-0.15966": 1
        / (1j * omega * (49.433e-15 - 310.13e-27 * F + 23.168e-36 * F**2 - 0.15966e-45 * F**3)),
        "Short: L0 = 2.0765, l1=-108.54": 1j * omega * (2.0765e-12 - 108.54e-24 * F),
        "load:r=51": 51,
    }
    for text, end_ohm in ends_ohm.items():
        input_ohm = line_ohm * (end_ohm + line_ohm * slope) / (line_ohm + end_ohm * slope)
        found = parse_definition(f"{text},delay=29.243ps,loss=2.2").on(F)[:, 0, 0]
        assert found == pytest.approx((input_ohm - 50) / (input_ohm + 50), abs=1e-12)


@pytest.mark.parametrize(
    "text", ["open:c0=49e-15", "open:l0=2", "short:delay=30", "load:x=1", "open:c0=nan", "open:c0=1,c0=2", "load:z0=0"]
)
def test_wrong_coefficients_are_refused(text):
    with pytest.raises(InputError):
        parse_definition(text)


def test_data_are_interpolated_with_a_known_error_and_never_extrapolated():
    def offset_short(f, delay_s=0.2e-9):
        return -np.exp(-2j * np.pi * f * delay_s)[:, None, None]

    definition, between = DataDefinition("short.s1p", F, offset_short(F)), F[:-1] + 5e7
    missed = np.abs(definition.on(between) - offset_short(between))[:, 0, 0]
    assert definition.error(between) == pytest.approx(missed, rel=0.01)
    with pytest.raises(InputError, match=r"short\.s1p .* never extrapolated"):
        definition.on(F + 1e6)
    with pytest.raises(InputError, match="Give more points"):
        DataDefinition("long.s1p", F, offset_short(F, 3e-9)).on(between)


def test_solt_and_solr_agree_with_scikit_rf_on_noisy_data():
    bench = rig(points=31, switch_size=0.2, noise=1e-3)
    thru, kit, device = adapter(bench.f), ideal_kit(bench), bench.raw(bench.device())
    raw = [each for each, _ in kit] + [bench.raw(thru)]
    ideals = [reflect(bench.f, value) for value in IDEALS.values()] + [thru]
    theirs = skrf.calibration.SOLT(raw, ideals).apply_cal(device)
    assert cryocal.solve_solt(kit, kit, thru=raw[3], thru_definition=thru).apply(device).s == pytest.approx(theirs.s)
    for each in raw[:3]:  # scikit-rf takes their noise for transmission when it removes the switch terms
        each.s[:, 0, 1] = each.s[:, 1, 0] = 0
    theirs = skrf.calibration.UnknownThru(raw, ideals, switch_terms=bench.switch_terms).apply_cal(device)
    ours = cryocal.solve_solr(kit, kit, thru=raw[3], switch_terms=bench.switch_terms).apply(device)
    assert ours.s == pytest.approx(theirs.s)


@pytest.mark.parametrize(
    ("delay_s", "size", "estimate_s"),
    [(0, 1, None), (0.5e-9, 0.03, None), (2e-9, 0.5, None), (2e-9, 0.5, 2.2e-9), (31e-9, 0.5, 30e-9)],
)
def test_solr_finds_the_sign_with_a_long_or_lossy_thru(delay_s, size, estimate_s):
    bench = rig(switch_size=0.2, noise=1e-5)
    thru = adapter(bench.f, delay_s, min(size, 0.99))
    calibration = solved("solr", bench, thru=thru, defined_thru=False, thru_delay_s=estimate_s)
    assert error(calibration, bench).max() < 0.02
    assert (calibration.warnings, calibration.thru_delay_s) == ([], pytest.approx(delay_s, abs=2e-12))


@pytest.mark.filterwarnings("ignore::cryocal.CalibrationWarning")
@pytest.mark.parametrize("delay_s", [50e-12, 140e-12, 330e-12])
def test_a_wrong_definition_of_the_thru_draws_a_warning_and_leaves_solr_right(delay_s):
    bench = rig(points=101)
    kit = ideal_kit(bench)
    calibration = cryocal.solve_solr(kit, kit, thru=bench.raw(adapter(bench.f, delay_s)), thru_definition="thru")
    assert error(calibration, bench).max() < 1e-9
    assert "from its definition" in calibration.warnings[0]


def test_on_a_narrow_band_solr_needs_the_delay_and_says_so():
    bench = Rig(np.linspace(6e9, 6.001e9, 51), np.random.default_rng(0), switch_size=0.2, noise=1e-4)
    options = {"thru": adapter(bench.f, 250e-12), "defined_thru": False}
    assert "is a guess" in solved("solr", bench, **options).warnings[0]
    calibration = solved("solr", bench, thru_delay_s=240e-12, **options)
    assert (calibration.warnings, error(calibration, bench).max() < 0.02) == ([], True)


@pytest.mark.filterwarnings("ignore::cryocal.CalibrationWarning")
def test_standards_in_the_wrong_roles_are_named():
    bench = rig()
    short, open_, load = (raw for raw, _ in ideal_kit(bench))
    assert "not plausible" in cryocal.solve_sol([(short, "short"), (load, "open"), (open_, "load")]).warnings[0]
    assert "read the same" in cryocal.solve_sol([(open_, "short"), (open_, "open"), (load, "load")]).warnings[0]
    assert "hardly transmits" in cryocal.solve_solt(ideal_kit(bench), ideal_kit(bench), thru=short).warnings[0]
    with pytest.raises(InputError, match="only 2 different definitions"):
        cryocal.solve_sol([(short, "short"), (open_, "short"), (load, "load")])


def with_wrong_definitions(method):
    bench = rig(points=201, boxes=False)
    measured, kit = measured_kit(method, bench, uncertainty=0.01)
    for standard in kit.standards:
        standard.definition.s[:] += 0.01 / 2**0.5 * bench.rng.standard_normal((201, 2, 4)).view(complex)
    return bench, METHODS[method].solve(measured, kit)


def with_unequal_ways(method, **options):
    """Ways drawn afresh at each point. On so few points they are not taken for noise."""
    for seed in range(5):
        bench = on_unequal_ways(rig(seed, 15, boxes=False), 0.01, afresh=True)
        yield bench, solved(method, bench, **options)


@pytest.mark.parametrize("method", ["sol", "solt", "solr"])
@pytest.mark.parametrize("options", [None, {"way_scatter": 0.01}, {"extra": 3}])
def test_the_uncertainty_has_the_size_of_the_errors(method, options):
    cases = with_unequal_ways(method, **options) if options else [with_wrong_definitions(method)]
    missed, stated = [], []
    for bench, calibration in cases:
        device = two_port(bench.f, 0.8, *((0, 0) if method == "sol" else (0.5j, 0.2)), -0.3j)
        found = calibration.uncertainty(bench.raw(device))
        for name in calibration.parameters:
            missed.append(np.abs(trace_of(found.s - device.s, name)) ** 2)
            stated.append(trace_of(found.err_ways, name) ** 2)
    assert np.sqrt(np.mean(missed) / np.mean(stated)) == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("method", ["trl", "solt", "solr"])
def test_fixtures_come_off_both_ports(method):
    bench = rig(points=101, switch_size=0.2)
    left, right, device = adapter(bench.f), two_port(bench.f, 0.2j, 0.7, 0.5j, -0.1), bench.device()
    calibration = cryocal.deembed(cryocal.deembed(solved(method, bench), left), right, port=2)
    calibration = cryocal.deembed(calibration, 0.01 / 299_792_458, port=2)
    raw = bench.raw(left**device ** bench.line(0.01) ** right.flipped())
    assert calibration.apply(raw).s == pytest.approx(device.s)


def test_a_lossy_fixture_magnifies_the_uncertainty():
    bench = rig(points=401, boxes=False, noise=1e-3)
    pad, device = two_port(bench.f, 0, 0.3, 0.3, 0), reflect(bench.f, 0.5)
    first = solved("sol", bench)
    calibration = cryocal.deembed(first, pad)
    found = calibration.uncertainty(bench.raw(pad**device).s11)
    assert np.sqrt(np.mean((np.abs(found.s - 0.5) / found.err)[:, 0, 0] ** 2)) == pytest.approx(1, abs=0.2)
    before, after = (each.summary()["quality"]["uncertainty_95"]["match"]["median"] for each in (first, calibration))
    assert after / before == pytest.approx(1 / 0.09, rel=0.01)


def test_second_tiers_correct_a_two_port_on_a_later_cooldown():
    earlier, later = rig(1, switch_size=0.2), rig(2, switch_size=0.2)
    ways = {1: adapter(later.f, 300e-12), 2: adapter(later.f, 170e-12, 0.8)}
    first, calibration, device = solved("solt", earlier), solved("solt", later), later.device()
    for port, way in ways.items():
        standards = [(first.apply(earlier.raw(way ** reflect(way.f, IDEALS[name])).s11), name) for name in IDEALS]
        calibration = cryocal.deembed(calibration, cryocal.solve_sol(standards), port=port)
    assert calibration.apply(later.raw(ways[1] ** device ** ways[2].flipped())).s == pytest.approx(device.s)


def test_verification_passes_fails_and_is_not_fooled_by_a_standard():
    bench = rig(boxes=False)
    kit = ideal_kit(bench)
    calibration = cryocal.solve_sol(kit)

    def grade(reflection, definition):
        return cryocal.verify_calibration(calibration, [(network(bench.f, reflection), definition)]).grade

    assert cryocal.verify_calibration(calibration).grade == "unverified"
    assert grade(-np.exp(-4j * np.pi * bench.f * 20e-12), "short:delay=20ps") == "good"
    with pytest.warns(CalibrationWarning, match="240 ps earlier .* did not close"):
        assert grade(np.exp(2j * np.pi * bench.f * 200e-12), "short:delay=20ps") == "poor"
    with pytest.warns(CalibrationWarning, match="verifies nothing"):
        assert cryocal.verify_calibration(calibration, kit[:1]).grade == "unverified"


def test_the_time_domain_separates_two_echoes():
    f, reliable = np.linspace(4e9, 12e9, 401), np.arange(401) != 200
    wanted, other = 0.3 * np.exp(-2j * np.pi * f * 1e-9), 0.5 * np.exp(-2j * np.pi * f * 5e-9)
    both = np.where(reliable, wanted + other, 1e6)
    time_s, response = impulse_response(f, both, reliable)
    assert time_s[np.abs(response).argmax()] == pytest.approx(5e-9, abs=3e-11)
    assert np.abs(response).max() == pytest.approx(0.5, rel=0.02)
    assert gated(f, both, reliable, (0, 2.4e-9))[20:-20] == pytest.approx(wanted[20:-20], abs=0.015)
    with pytest.raises(InputError, match="must be between"):
        gated(f, both, reliable, (0, 1e-10))
    with pytest.raises(InputError, match="evenly spaced"):
        impulse_response(f**2, both, reliable)
