"""Everything that `cryocal analyze` writes into a run folder."""

from typing import Any

from cryocal.analysis.fit_tables import all_fitted
from cryocal.analysis.resonator_run import ResonatorRun
from cryocal.analysis.results import write_resonator_results, write_results
from cryocal.analysis.run import Run
from cryocal.analysis.series import Series
from cryocal.analysis.series_results import series_summary, write_series_results
from cryocal.report.page import cavity_page, resonator_page, series_page, write_report


def write_all(run: Run | ResonatorRun | Series) -> tuple[dict[str, Any], bool]:
    """The summary, and whether all is well with the data that the run has so far."""
    if isinstance(run, Series):
        return _series(run)
    return _resonators(run) if isinstance(run, ResonatorRun) else _cavity(run)


def _series(run: Series) -> tuple[dict[str, Any], bool]:
    parts = [write_all(condition.open()) for condition in run.conditions]
    summary = series_summary(run, [own for own, _ in parts])
    write_series_results(run, summary)
    write_report(run, series_page(run, summary))
    return summary, all(good for _, good in parts) and (bool(parts) or summary["state"] != "complete")


def _resonators(run: ResonatorRun) -> tuple[dict[str, Any], bool]:
    summary = write_resonator_results(run)
    write_report(run, resonator_page(run, summary))
    if run.is_calibration and (calibrations := summary["calibrations"].values()):
        return summary, all(each["reliable_fraction"] > 0 for each in calibrations)
    if not summary["resonators"]:
        return summary, summary["state"] != "complete"
    modes = [point["mode"] for each in summary["resonators"] for point in each["points"]]
    measured = sum(run.planned[name].role == "power" for name in run.sweep_names)
    return summary, all_fitted(summary["resonators"]) and modes == ["erm"] * measured


def _cavity(run: Run) -> tuple[dict[str, Any], bool]:
    summary, page = cavity_page(run, write_results)
    write_report(run, page)
    if (calibration := summary["calibration"]) is None:
        return summary, summary["state"] != "complete"
    return summary, calibration["reliable_fraction"] > 0 and summary["realizations"] == len(run.realization_names)
