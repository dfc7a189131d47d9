"""A run's report.html."""

import contextlib
import re
import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cryocal.analysis.opening import open_run
from cryocal.analysis.results import Onlooker, cavity_summary, resonator_summary
from cryocal.analysis.run import Run
from cryocal.analysis.series import Series
from cryocal.analysis.series_results import series_summary
from cryocal.analysis.stored import StoredRun
from cryocal.analysis.timeline import Timeline, timeline_of
from cryocal.arrays import Complexes
from cryocal.errors import CryocalError
from cryocal.plans.steps import STANDARD_ROLES
from cryocal.report import answers
from cryocal.report.calibration import calibration_figures
from cryocal.report.cavity import Cavity, figures_of
from cryocal.report.check_history import history_figures
from cryocal.report.live import LEAST_REST_S, REST_PER_WORK
from cryocal.report.rendering import render, write_page
from cryocal.report.resonator import resonator_figures, scan_figure
from cryocal.report.series import series_answer, series_figures
from cryocal.report.timeline import timeline_figures
from cryocal.store.checks import read_cooldown
from cryocal.store.folder import RunFolder
from cryocal.store.journal import Status
from cryocal.sweep import Sweep
from cryocal.units import temperature_text

if TYPE_CHECKING:
    from cryocal.analysis.resonator_run import ResonatorRun

_STATE = re.compile(r"<!--state-->.*?<!--/state-->", re.DOTALL)
_LEAST_SILENCE_S = 300.0


def write_report(run: StoredRun, page: str) -> Path:
    write_page(run.report_file, page)
    return run.report_file


def page_so_far(path: Path) -> str:
    """Writes nothing."""
    began_s, run = time.monotonic(), open_run(path)
    if isinstance(run, Series):
        summaries = [_summary_so_far(condition.open()) for condition in run.conditions]
        return series_page(run, series_summary(run, summaries), began_s)
    if isinstance(run, Run):
        return cavity_page(run, cavity_summary)[1]
    return resonator_page(run, resonator_summary(run), began_s)


def _summary_so_far(run: "Run | ResonatorRun") -> dict[str, Any]:
    return cavity_summary(run, lambda sweep, s: None) if isinstance(run, Run) else resonator_summary(run)


def restate(folder: RunFolder) -> None:
    """Bring the page's "Did it finish?" up to date, without the wait for an analysis."""
    run = open_run(folder.path)
    state = render("state", **_state(run.status, timeline_of(run), 0.0), outdated=True)
    write_report(run, _STATE.sub(lambda _: state, folder.report_file.read_text("utf-8"), count=1))


def cavity_page(run: Run, summarise: Callable[[Run, Onlooker], dict[str, Any]]) -> tuple[dict[str, Any], str]:
    """The summary and the page, from one pass over the realizations."""
    began_s, cavity = time.monotonic(), None
    with contextlib.suppress(CryocalError):  # the summary says why there is no calibration
        cavity = Cavity(run.calibration.frequency_hz, run.reliable_in(run.ensemble.names), run.ensemble)

    def onlooker(sweep: Sweep, s: Complexes) -> None:
        if cavity is not None:
            name, angle_deg = sweep.metadata["name"], sweep.metadata.get("angle_deg")
            cavity.add(name, sweep.s, s, name if angle_deg is None else f"{name} at {round(angle_deg, 2) + 0:g}°")

    summary = summarise(run, onlooker)
    result = answers.cavity_answer(cavity.ensemble if cavity else None, live=answers.is_live(summary["state"]))
    values = {"sections": figures_of(cavity) if cavity else {}, "gallery": cavity and cavity.gallery}
    return summary, _page("cavity", run, summary, result, began_s, **values)


def resonator_page(run: "ResonatorRun", summary: dict[str, Any], began_s: float | None = None) -> str:
    scans = []
    for name in (name for name in run.sweep_names if run.planned[name].role == "scan"):
        with contextlib.suppress(CryocalError):  # a damaged scan costs no result
            scan = run.sweep(name)
            own = [each for each in summary["resonators"] if each["device"] == scan.metadata["path"]]
            scans.append(scan_figure(scan, [each["fr_hz"] for each in own if each["fr_hz"]]))
    result = answers.resonators_answer(summary["resonators"], live=answers.is_live(summary["state"]))
    figures = resonator_figures(run.resonators)
    return _page("resonator", run, summary, result, began_s or time.monotonic(), scans=scans, figures=figures)


def series_page(run: Series, summary: dict[str, Any], began_s: float | None = None) -> str:
    """Each condition has a page of its own, once the run is analysed."""
    pages = {each.number: f"results/{each.name}/report.html" for each in run.conditions}
    values = {
        "figures": series_figures(summary),
        "temperature_text": temperature_text,
        "pages": {n: at for n, at in pages.items() if (run.path / at).exists()},
    }
    result = series_answer(summary, live=answers.is_live(summary["state"]))
    return _page("series", run, summary, result, began_s or time.monotonic(), **values)


def _page(
    template: str, run: StoredRun, summary: dict[str, Any], result: answers.Answer, began_s: float, **values: Any
) -> str:
    timeline, status = timeline_of(run), run.status
    calibrations = {label: answers.outline(each) for label, each in run.each_calibration()}
    failed = len(_measured_calibrations(run) - set(calibrations))
    if len(calibrations) > 1:
        calibrations = {label or "first": each for label, each in calibrations.items()}
    # Each condition of a series draws its own.
    drawn = () if isinstance(run, Series) else run.each_calibration()
    named = ((label or "first" * (len(calibrations) > 1), each) for label, each in drawn)
    live = answers.is_live(status.state)
    warnings = summary["warnings"]
    if run.is_calibration:
        result = answers.Answer(result.question, "open", "Standards alone", ["For `cryocal run --calibration`."])
    if live:  # what is still to be measured needs no attention
        warnings = [text for text in warnings if "has no calibration, because it lacks" not in text]
    return render(
        template,
        **values,
        **_state(status, timeline, time.monotonic() - began_s),
        generator="cryocal analyze",
        simulated=run.manifest["simulated"],
        manifest=run.manifest,
        summary=summary,
        answers=[answers.calibration_answer(calibrations, live=live, failed=failed), result],
        attention=warnings + _doubts(summary, live=live) + answers.flagged(calibrations) + answers.setbacks(timeline),
        calibrations=calibrations,
        calibration_figures=calibration_figures(named, len(calibrations)),
        condition=run.condition,
        timeline=timeline,
        timeline_figures=timeline_figures(timeline) + history_figures(read_cooldown(RunFolder(run.path))),
        config_text=_without_addresses_in_comments(run.config_text()),
    )


def _state(status: Status, timeline: Timeline, work_s: float) -> dict[str, Any]:
    """A page that is not replaced within several refreshes takes the run for dead."""
    silence_s = _LEAST_SILENCE_S + 3 * (LEAST_REST_S + (1 + REST_PER_WORK) * work_s)
    live = {"written_s": round(time.time()), "silence_s": round(silence_s)} if answers.is_live(status.state) else None
    return {"state": answers.run_answer(status, timeline), "live": live}


def _measured_calibrations(run: StoredRun) -> set[str | None]:
    standards = {name: step.calibration for name, step in run.planned.items() if step.role in STANDARD_ROLES}
    return set(standards.values()) - {
        None,
        *(label for name, label in standards.items() if name not in run.sweep_names),
    }


def _doubts(summary: dict[str, Any], *, live: bool) -> list[str]:
    """What the summary holds outside its warnings."""
    problem = (summary.get("statistics") or {}).get("problem")
    told = any(str(problem) in warning for warning in summary["warnings"])
    return [f"There is no α. {problem}"] if problem and not (live or told) else []


def _without_addresses_in_comments(config_text: str) -> str:
    """A webhook that is commented out is still a password."""
    return re.sub(r"#.*", lambda comment: re.sub(r"https?://[^\s\"']+", "...", comment[0]), config_text)
