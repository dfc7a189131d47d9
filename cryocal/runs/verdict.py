"""The verdict on the calibrations of a stored run."""

from cryocal.calibration.verdict import Verdict, judge, worst_of
from cryocal.runs.stored import StoredRun


def run_verdict(run: StoredRun) -> Verdict | None:
    """Return the verdict on the run's worst calibration, or None if it has none that can be solved."""
    standards = run.config.bench.standards
    tolerance = standards.tolerance if standards else None
    return worst_of(judge(each.summary(), (), tolerance, each.warnings) for _, each in run.each_calibration())
