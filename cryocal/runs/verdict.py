"""The verdict on the calibrations of a stored run, and ways that did not close."""

import contextlib
from collections.abc import Iterator

from cryocal.calibration import known_devices
from cryocal.calibration.verdict import Verdict, judge, worst_of
from cryocal.errors import CryocalError
from cryocal.runs.stored import StoredRun


def run_verdict(run: StoredRun) -> Verdict | None:
    """Return the verdict on the worst calibration in use, or None if there is none that can be solved."""
    standards = run.config.bench.standards
    tolerance = standards.tolerance if standards else None
    in_use = {step.label for step in run.planned.values() if step.is_device}
    calibrations = (each for label, each in run.each_calibration() if label in in_use or not in_use)
    return worst_of(judge(each.summary(), each.verification, tolerance, each.warnings) for each in calibrations)


def verification_warnings(run: StoredRun) -> list[str]:
    """Return the reason if a verification standard has failed."""
    if not any(standard.role == "verification" for standard in run.config.standards):
        return []
    verdict = run_verdict(run)
    return [verdict.reason] if verdict and verdict.failed_verification else []


def open_way_warnings(run: StoredRun) -> Iterator[str]:
    """Look at the first corrected sweep of each device and verification standard."""
    first: dict[str, str] = {}
    for name in run.names_at("calibrated"):
        if run.planned[name].is_device or run.planned[name].role == "verification":
            first.setdefault(run.paths[name], name)
    for path, name in first.items():
        with contextlib.suppress(CryocalError):  # the analysis names a sweep that cannot be corrected
            sweep = run.sweep(name)
            s = run.at_stage(sweep, "calibrated")
            for port in (1, 2):
                name_on_way = f"{path}, on way {run.config.bench.ways[path]} at port {port},"
                yield from known_devices.open_way_warnings(name_on_way, sweep.frequency_hz, s[:, port - 1, port - 1])
