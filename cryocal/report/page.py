"""A run's report.html."""

import dataclasses
import re
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cryocal.config.experiment import SweepConfig
from cryocal.report import answers
from cryocal.report.calibration import calibration_figures
from cryocal.report.check_history import after_checks, failures, history_figures
from cryocal.report.content import Answer, Page, result_answer, with_titles
from cryocal.report.progress import SILENCE_S, read_progress
from cryocal.report.rendering import LEAST_REST_S, REST_PER_WORK, render, write_page
from cryocal.report.timeline import timeline_figures
from cryocal.runs.series import Series
from cryocal.runs.stored import StoredRun
from cryocal.runs.timeline import Timeline, timeline_of
from cryocal.store.checks import followed, read_checks, read_cooldown
from cryocal.store.folder import RunFolder
from cryocal.sweep import time_s
from cryocal.units import frequency_text

_STATE = re.compile(r"<!--state-->.*?<!--/state-->", re.DOTALL)
_CALIBRATION = re.compile(r"<!--answer 1-->.*?<!--/answer-->", re.DOTALL)


def run_page(run: StoredRun, summary: dict[str, Any], page: Page, began_s: float, titles: Mapping[str, str]) -> str:
    """Return the whole page. `began_s` is the monotonic time at which the analysis began.

    `titles` says what to call things in the warnings.
    """
    timeline, status = timeline_of(run), run.status
    calibrations = {label: answers.outline(each) for label, each in run.each_calibration()}
    failed = len(run.measured_calibrations()) - len(calibrations)
    unlabelled = "first" if len(calibrations) > 1 else ""
    calibrations = {label or unlabelled: each for label, each in calibrations.items()}
    drawn = () if isinstance(run, Series) else run.each_calibration()  # each condition draws its own
    live, warnings, result = answers.is_live(status.state), summary["warnings"], page.answer
    if run.is_calibration:
        result = result_answer("open", "Standards alone", ["For `cryocal run --calibration`."])
    if live:  # what is still to be measured needs no attention
        warnings = [text for text in warnings if "has no calibration, because it lacks" not in text]
    verdict = summary if summary.get("verdict") else None
    calibration = answers.calibration_answer(calibrations, verdict, live=live, failed=failed)
    if run.config.calibration_method == "none":
        calibration = answers.NOT_CALIBRATED
    checks, recalibrated = _checks_of(run, timeline)
    calibration = after_checks(calibration, checks, recalibrated=recalibrated)
    return render(
        page.template,
        **page.values,
        **_state(run, timeline, time.monotonic() - began_s, is_of_condition=run.condition is not None),
        generator="cryocal analyze",
        simulated=run.is_simulated,
        config=run.config,
        manifest=run.header,
        summary=summary,
        facts=page.facts,
        answers=[calibration, answers.resting_on(result, calibration)],
        attention=[
            *failures(checks),
            *(with_titles(text, titles) for text in warnings),
            *page.attention,
            *answers.flagged(calibrations),
            *answers.setbacks(timeline),
        ],
        calibrations=calibrations,
        calibration_figures=calibration_figures(
            ((name or unlabelled, each) for name, each in drawn), len(calibrations)
        ),
        condition=run.condition,
        condition_pages=_condition_pages(run),
        timeline=timeline,
        timeline_figures=timeline_figures(timeline) + history_figures(read_cooldown(run.folder)),
        config_text=_without_addresses_in_comments(run.config_text()),
    )


def sweep_text(sweep: SweepConfig) -> str:
    return (
        f"{sweep.points} points from {frequency_text(sweep.start_hz)} to {frequency_text(sweep.stop_hz)}, "
        f"at {sweep.power_dbm:g} dBm, with an IF bandwidth of {frequency_text(sweep.if_bandwidth_hz)}"
    )


def update_state(run: StoredRun) -> None:
    """Bring "Did it finish?" up to date on all pages of a run, without waiting for an analysis."""
    timeline = timeline_of(run)
    for path in _pages(run.folder):
        values = _state(run, timeline, 0.0, is_of_condition=path != run.folder.report_file)
        _replace(path, _STATE, render("state", **values, outdated=True))


def update_checks(folder: RunFolder) -> None:
    """Put a check that has just failed on all pages of a run, without waiting for an analysis."""
    checks = read_checks(folder)
    if not checks or checks[-1]["verdict"] == "good":
        return
    stale = Answer(answers.CALIBRATION_QUESTION, "open", "", ["The rest of this page is from before that check."])
    box = f"<!--answer 1-->{render('answer', answer=after_checks(stale, checks))}<!--/answer-->"
    for path in _pages(folder):
        _replace(path, _CALIBRATION, box)


def _pages(folder: RunFolder) -> list[Path]:
    return [path for path in (folder.report_file, *folder.results.glob("*/report.html")) if path.is_file()]


def _replace(path: Path, part: re.Pattern[str], text: str) -> None:
    write_page(path, part.sub(lambda _: text, path.read_text("utf-8"), count=1))


def _checks_of(run: StoredRun, timeline: Timeline) -> tuple[list[dict[str, Any]], bool]:
    """Return the checks of the calibration that a run uses, and whether it was measured again after the last."""
    checks = read_checks(run.folder)
    if run.header.get("borrowed") and (lender := followed(run.folder)):
        since = [each for each in read_checks(lender) if each["time"] >= run.header["created"]]
        checks = sorted(checks + since, key=lambda each: each["time"])
    times_s = [event.time.timestamp() for event in timeline.events if event.kind == "recalibrate"]
    return checks, bool(checks and times_s) and times_s[-1] >= time_s(checks[-1]["time"])


def _condition_pages(run: StoredRun) -> dict[int, str]:
    """Return the links to the pages of a series' conditions, which exist once the run has been analysed."""
    conditions = run.conditions if isinstance(run, Series) else []
    links = {each.number: f"results/{each.name}/report.html" for each in conditions}
    return {number: link for number, link in links.items() if (run.path / link).exists()}


def _state(run: StoredRun, timeline: Timeline, work_s: float, *, is_of_condition: bool) -> dict[str, Any]:
    """Return the run's state for the page, and what the page needs to follow a run that is not complete."""
    state = answers.run_answer(status := run.status, timeline)
    if status.state == "complete":
        return {"state": state, "follow": None}
    is_live = answers.is_live(status.state)
    if is_live and (progress := read_progress(run.folder)):
        state = dataclasses.replace(
            state, tone=progress["tone"], headline=progress["headline"], details=progress["details"]
        )
    follow: dict[str, Any] = {
        "is_live": is_live,
        "written_s": round(time.time(), 3),
        # Without the progress file, as in a copy of the page, only the page's own age can tell.
        "silence_s": round(SILENCE_S + 3 * (LEAST_REST_S + (1 + REST_PER_WORK) * work_s)),
        "progress": None,
    }
    if (file := run.folder.progress_file).exists():
        follow["progress"] = f"../../{file.name}" if is_of_condition else file.name
    return {"state": state, "follow": follow}


def _without_addresses_in_comments(config_text: str) -> str:
    """Hide addresses in comments, because a webhook that is commented out is still a secret."""
    return re.sub(r"#.*", lambda comment: re.sub(r"https?://[^\s\"']+", "...", comment[0]), config_text)
