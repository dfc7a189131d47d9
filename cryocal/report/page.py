"""A run's report.html."""

import re
import time
from typing import Any

from cryocal.config.experiment import SweepConfig
from cryocal.report import answers
from cryocal.report.calibration import calibration_figures
from cryocal.report.check_history import history_figures
from cryocal.report.content import Page, result_answer
from cryocal.report.rendering import LEAST_REST_S, REST_PER_WORK, render, write_page
from cryocal.report.timeline import timeline_figures
from cryocal.runs.series import Series
from cryocal.runs.stored import StoredRun
from cryocal.runs.timeline import Timeline, timeline_of
from cryocal.store.checks import read_cooldown
from cryocal.store.journal import Status
from cryocal.units import frequency_text

_STATE = re.compile(r"<!--state-->.*?<!--/state-->", re.DOTALL)
_LEAST_SILENCE_S = 300.0


def run_page(run: StoredRun, summary: dict[str, Any], page: Page, began_s: float) -> str:
    """Return the whole page. `began_s` is the monotonic time at which the analysis began."""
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
    return render(
        page.template,
        **page.values,
        **_state(status, timeline, time.monotonic() - began_s),
        generator="cryocal analyze",
        simulated=run.is_simulated,
        config=run.config,
        manifest=run.manifest,
        summary=summary,
        facts=page.facts,
        answers=[answers.NOT_CALIBRATED if run.config.calibration_method == "none" else calibration, result],
        attention=[*warnings, *page.attention, *answers.flagged(calibrations), *answers.setbacks(timeline)],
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
    """Bring the page's "Did it finish?" up to date, without waiting for an analysis."""
    state = render("state", **_state(run.status, timeline_of(run), 0.0), outdated=True)
    write_page(run.report_file, _STATE.sub(lambda _: state, run.report_file.read_text("utf-8"), count=1))


def _condition_pages(run: StoredRun) -> dict[int, str]:
    """Return the links to the pages of a series' conditions, which exist once the run has been analysed."""
    conditions = run.conditions if isinstance(run, Series) else []
    links = {each.number: f"results/{each.name}/report.html" for each in conditions}
    return {number: link for number, link in links.items() if (run.path / link).exists()}


def _state(status: Status, timeline: Timeline, work_s: float) -> dict[str, Any]:
    """Return the run's state for the page. A live page that misses several refreshes says that the run died."""
    silence_s = _LEAST_SILENCE_S + 3 * (LEAST_REST_S + (1 + REST_PER_WORK) * work_s)
    live = {"written_s": round(time.time()), "silence_s": round(silence_s)} if answers.is_live(status.state) else None
    return {"state": answers.run_answer(status, timeline), "live": live}


def _without_addresses_in_comments(config_text: str) -> str:
    """Hide addresses in comments, because a webhook that is commented out is still a secret."""
    return re.sub(r"#.*", lambda comment: re.sub(r"https?://[^\s\"']+", "...", comment[0]), config_text)
