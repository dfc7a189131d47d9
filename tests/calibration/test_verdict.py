import json

import numpy as np
import pytest

from cryocal.calibration.verdict import judge, verify, worst_of
from cryocal.errors import InputError


def summary(radius, *, redundant=True, reliable_fraction=1.0):
    quality = {
        "uncertainty_95": {"match": {"median": radius / 2}, "short": {"median": radius}},
        "contributions": {"ways": radius / 2, "noise": radius / 10},
        "redundant": redundant,
    }
    return {"reliable_fraction": reliable_fraction, "quality": quality}


def verified(error, **options):
    return verify("open", np.ones(20) + error, np.ones(20, complex), **options)


def test_the_verdict_follows_the_uncertainty_and_the_tolerance():
    assert judge(summary(0.01)).grade == judge(summary(0.14), tolerance=0.2).grade == "good"
    poor = judge(summary(0.14))
    assert (poor.grade, poor.largest, poor.failed_verification) == ("poor", "ways", False)
    assert "±0.14" in poor.reason
    assert judge(summary(0.01), warnings=["The gain changed."]).grade == "unverified"
    assert judge(summary(0.01, reliable_fraction=0)).grade == "poor"


def test_only_redundancy_or_a_verification_earns_good():
    alone = summary(0.01, redundant=False)
    assert judge(alone).grade == judge({"reliable_fraction": 1}).grade == "unverified"
    assert judge(alone, [verified(0.02)]).summary()["uncertainty_95"] == pytest.approx(0.02)
    assert judge(alone, [verified(0.02)]).grade == "good"
    failed = judge(alone, [verified(0.02), verified(1.3)])
    assert (failed.grade, failed.failed_verification) == ("poor", True)
    assert worst_of([judge(summary(0.3)), failed]).reason == failed.reason


def test_a_standard_that_is_out_at_the_edge_of_the_band_passes_but_is_not_good():
    edge = verified(np.r_[np.zeros(17), 0.2, 0.2, 0.2])
    assert edge.ok
    assert judge(summary(0.01), [edge]).grade == "poor"


def test_points_that_cannot_be_compared():
    assert verified(np.r_[np.zeros(10), np.ones(10)], reliable=np.arange(20) < 10).error_max == 0
    nothing = verified(np.nan)
    assert not nothing.ok
    json.dumps(judge(summary(0.01), [nothing]).summary(), allow_nan=False)


@pytest.mark.parametrize("tolerance", [0, -1, 2, np.nan, "0.1"])
def test_a_bad_tolerance_is_refused(tolerance):
    with pytest.raises(InputError, match="tolerance"):
        judge(summary(0.01), tolerance=tolerance)
