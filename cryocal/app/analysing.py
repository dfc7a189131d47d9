"""A run folder to its results and its page."""

import dataclasses
import json
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cryocal.app.opening import stored_experiment
from cryocal.cache import Cache
from cryocal.calibration.verdict import Verdict, worst_of
from cryocal.disk import make_folder, write_whole
from cryocal.experiments.base import Experiment
from cryocal.experiments.results import Results
from cryocal.files.tables_out import csv_text
from cryocal.report.page import run_page
from cryocal.report.rendering import write_page
from cryocal.runs.series import Series
from cryocal.runs.series_results import series_summary
from cryocal.runs.stored import StoredRun
from cryocal.runs.verdict import open_way_warnings, run_verdict
from cryocal.store.folder import RunFolder

_REPEATED_SWEEPS_ON_A_LIVE_PAGE = 100


@dataclass(frozen=True)
class Analysis:
    run: StoredRun
    results: Results


def analyse_run(path: Path) -> Analysis:
    """Write the results and the report of a run, as far as its sweeps allow."""
    with (folder := RunFolder(path)).naming_damage():
        experiment = stored_experiment(folder)
        run = experiment.open(path)
        return Analysis(run, _analyse(experiment, run, write=True)[0])


def page_so_far(path: Path) -> str:
    """Return the report of a run, and write nothing."""
    began_s, experiment = time.monotonic(), stored_experiment(RunFolder(path))
    results, _ = _analyse(experiment, run := experiment.open(path), write=False)
    return run_page(run, results.summary, results.page(), began_s, results.printout.titles)


def _analyse(experiment: Experiment[Any], run: StoredRun, *, write: bool) -> tuple[Results, Verdict | None]:
    began_s = time.monotonic()
    if write:
        make_folder(run.results_path)
    run.cache = Cache(run.results_path / "cache", writable=write)
    thinned = None if write else run.thin_repeats(_REPEATED_SWEEPS_ON_A_LIVE_PAGE)
    if isinstance(run, Series):
        results, verdict = _compare(experiment, run, write=write)
    else:
        results, verdict = experiment.analyse(run, write=write), run_verdict(run)
        results.summary["warnings"] += open_way_warnings(run)
    if thinned and run.condition is None:
        results.summary["warnings"].append(thinned)
    results = _with_verdict(results, verdict)
    if write:
        write_whole(run.results_path / "summary.json", json.dumps(results.summary, indent=1), sync=False)
        write_page(run.report_file, run_page(run, results.summary, results.page(), began_s, results.printout.titles))
        run.cache.forget_unused()
    return dataclasses.replace(results, good=results.good and not run.lost_sweep_names), verdict


def _with_verdict(results: Results, verdict: Verdict | None) -> Results:
    if verdict is None:
        return dataclasses.replace(results, summary=results.summary | {"verdict": None, "verification": []})
    rows = {"Calibration": verdict.text}
    if verification := verdict.verification:
        rows["Verification"] = f"{sum(each.ok for each in verification)} of {len(verification)} sweeps pass"
    return dataclasses.replace(
        results,
        summary=results.summary | verdict.summary(),
        good=results.good and not verdict.has_failed,
        printout=dataclasses.replace(results.printout, rows={**results.printout.rows, **rows}),
    )


def _compare(experiment: Experiment[Any], run: Series, *, write: bool) -> tuple[Results, Verdict | None]:
    summaries, good = [], bool(run.conditions) or run.status.state != "complete"
    verdicts = [] if run.conditions else [run_verdict(run)]
    for condition in run.conditions:
        own, verdict = _analyse(experiment, condition.open(), write=write)
        verdicts.append(verdict)
        summaries.append(own.summary)
        good &= own.good
        del own  # its page holds the condition's arrays
    results = experiment.compare(run, series_summary(run, summaries))
    if write:
        rows = [{"simulated": run.is_simulated, **row} for row in results.series_rows]
        write_whole(run.results_path / "series.csv", csv_text(rows), sync=False)
    return dataclasses.replace(results, good=good and results.good), worst_of(filter(None, verdicts))
