"""What every calibration method must do, against known truth."""

import json
from dataclasses import replace

import numpy as np
import pytest

from cryocal import InputError
from cryocal.calibration.kit import CalibrationKit
from cryocal.calibration.methods import METHODS
from cryocal.sweep import trace_of
from support.method_kits import measured_kit, reflect, solved
from support.synthetic import rig, two_port

pytestmark = pytest.mark.parametrize("method", METHODS)


def bench_for(method, **options):
    """A rig with every error that the method claims to correct."""
    return rig(**({"mismatch": 0.0} if method == "thru" else {"switch_size": 0.3}) | options)


def device_for(method, bench):
    """An amplifier with unequal ports. SOL gets two unequal one-ports."""
    s11, _, _, s22 = bench.device().s.reshape(-1, 4).T
    return two_port(bench.f, s11, *((0, 0) if method == "sol" else (10j, 0.01)), s22)


def errors(calibration, bench, device):
    s = calibration.correct(bench.f, bench.raw(device).s)
    return np.max([np.abs(trace_of(s - device.s, name)) for name in calibration.parameters], axis=0)


def test_an_asymmetric_and_nonreciprocal_device_is_recovered(method):
    bench = bench_for(method)
    calibration = solved(method, bench)
    assert calibration.reliable.all()
    assert errors(calibration, bench, device_for(method, bench)).max() < 1e-8


def test_perfect_standards_change_nothing_and_raise_no_doubt(method):
    bench = rig(boxes=False)
    calibration = solved(method, bench)
    assert errors(calibration, bench, device_for(method, bench)).max() < 1e-9
    assert calibration.warnings == []


def test_what_is_not_corrected_is_nan(method):
    bench = bench_for(method)
    calibration = solved(method, bench)
    found = calibration.uncertainty(bench.raw(device_for(method, bench)))
    for name in ("S11", "S21", "S12", "S22"):
        for values in (found.s, found.radius()):
            assert (np.isfinite(trace_of(values, name)) == (name in calibration.parameters)).all()


@pytest.mark.parametrize("port", [1, 2])
def test_a_one_port_is_corrected_at_either_port(method, port):
    bench = bench_for(method)
    calibration, raw = solved(method, bench), bench.raw(reflect(bench.f, 0.3j))
    one_port = raw.s11 if port == 1 else raw.s22
    if method == "thru":
        with pytest.raises(InputError, match="corrects S21 and S12"):
            calibration.apply(one_port, port=port)
    else:
        assert calibration.apply(one_port, port=port).s == pytest.approx(np.full((len(bench.f), 1, 1), 0.3j))


def test_one_bad_point_harms_only_its_frequency(method):
    bench = bench_for(method)
    measured, kit = measured_kit(method, bench)
    measured.s[METHODS[method].standards(kit)[0].name][100] = np.nan
    calibration = METHODS[method].solve(measured, kit)
    assert np.flatnonzero(~calibration.reliable).tolist() == [100]
    assert errors(calibration, bench, device_for(method, bench))[calibration.reliable].max() < 1e-8


def test_another_grid_and_an_empty_kit_are_refused(method):
    bench = bench_for(method)
    with pytest.raises(InputError, match="grids differ"):
        solved(method, bench).correct(bench.f * 1.01, bench.device().s)
    with pytest.raises(InputError, match="needs"):
        METHODS[method].standards(CalibrationKit(()))


def test_only_the_standards_that_it_asks_for_are_needed(method):
    measured, kit = measured_kit(method, bench_for(method))
    asked = {standard.name: measured.s[standard.name] for standard in METHODS[method].standards(kit)}
    summary = METHODS[method].solve(replace(measured, s=asked), kit).summary()
    assert json.loads(json.dumps(summary, allow_nan=False))["reliable_fraction"] == 1


def test_the_stated_uncertainty_is_that_of_the_noise(method):
    bench = rig(points=801, boxes=False, noise=1e-3)
    calibration = solved(method, bench)
    device = two_port(bench.f, 0.5, *((0, 0) if method == "sol" else (0.7j, 0.2)), -0.3j)
    found = calibration.uncertainty(bench.raw(device))
    for name in calibration.parameters:
        in_errs = trace_of(np.abs(found.s - device.s), name) / trace_of(found.err, name)
        assert 0.75 < np.sqrt(np.mean(in_errs**2)) < 1.2
