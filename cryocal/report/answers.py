"""The answers that every run's page begins with: did it finish, and is the calibration good?"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from cryocal.calibration.grids import Band
from cryocal.calibration.result import Correction
from cryocal.calibration.verdict import judge, worst_of
from cryocal.report.content import Answer, Tone, counted
from cryocal.runs.timeline import Timeline
from cryocal.store.journal import Status
from cryocal.units import bands_text, duration_text

Outline = Mapping[str, Any]
"""The summary and warnings of a calibration, without its arrays."""

STATE_QUESTION = "Did it finish?"
CALIBRATION_QUESTION = "Is the calibration good?"
NOT_CALIBRATED = Answer(
    CALIBRATION_QUESTION, "open", "Not calibrated", ["No standards were measured. The data include the lines."]
)
_MOST_NAMED = 3
_TONES: dict[str, Tone] = {"complete": "good", "running": "open", "paused": "doubt"}


def is_live(state: str) -> bool:
    return state in ("running", "paused")


def run_answer(status: Status, timeline: Timeline) -> Answer:
    details = [f"{status.steps_done} of {status.steps_total} steps."]
    if timeline.events and (last := timeline.last_time):
        began = timeline.events[0].time
        details.append(f"From {began:%Y-%m-%d %H:%M} UTC, for {duration_text((last - began).total_seconds())}.")
    if status.reason:
        details.append(status.reason)
    if status.state in ("failed", "interrupted"):
        details.append("`cryocal resume` carries on from here.")
    return Answer(STATE_QUESTION, _TONES.get(status.state, "bad"), status.state.capitalize(), details)


def live_answer(status: Status, doing: list[str]) -> Answer:
    """Return the state of a run whose process is alive. `doing` gives the present step and the time left."""
    if status.state == "complete":
        return Answer(STATE_QUESTION, "open", "Analysing", ["All sweeps are taken."])
    details = [status.reason, *doing] if status.reason else doing
    return Answer(STATE_QUESTION, _TONES.get(status.state, "bad"), status.state.capitalize(), details)


def resting_on(result: Answer, calibration: Answer) -> Answer:
    """Take the tick from a result whose calibration is bad."""
    if result.tone != "good" or calibration.tone != "bad":
        return result
    return replace(result, tone="doubt", details=[*result.details, "It rests on a calibration that is not good."])


def setbacks(timeline: Timeline) -> list[str]:
    """List the faults and interruptions that the run recovered from."""
    pauses = [event.text for event in timeline.events if event.kind == "pause"]
    texts = [f"The run paused {counted(len(pauses), 'time')}. Last: {pauses[-1]}"] if pauses else []
    if spells := [event.text for event in timeline.events if event.kind == "excursion"]:
        texts.append(f"The run waited out {counted(len(spells), 'excursion')} of the temperature. Last: {spells[-1]}")
    if resumes := timeline.count("resume"):
        texts.append(f"The run was stopped and resumed {counted(resumes, 'time')}.")
    return texts


def outline(calibration: Correction) -> Outline:
    return calibration.summary() | {"warnings": calibration.warnings}


def _flagged_hz(calibrations: Mapping[str, Outline]) -> list[Band]:
    return sorted({band for each in calibrations.values() for band in each["unreliable_bands_hz"]})


def flagged(calibrations: Mapping[str, Outline]) -> list[str]:
    """Say where the data cannot be used. A band that only some calibrations lose is named with those."""
    labels: dict[tuple[Band, ...], list[str]] = {}
    for label, each in calibrations.items():
        if bands_hz := tuple(each["unreliable_bands_hz"]):
            labels.setdefault(bands_hz, []).append(label)
    texts = []
    for bands_hz, own in labels.items():
        if len(own) == len(calibrations):
            return [f"The calibration is unreliable at {bands_text(list(bands_hz))}. Do not use the data there."]
        more = f" and {len(own) - _MOST_NAMED} more" if len(own) > _MOST_NAMED else ""
        texts.append(
            f"The calibration for {'; '.join(own[:_MOST_NAMED])}{more} is unreliable at {bands_text(list(bands_hz))}. "
            "Do not use the sweeps that it corrects there."
        )
    return texts


def calibration_answer(
    calibrations: Mapping[str, Outline],
    verdict: Mapping[str, Any] | None = None,
    *,
    live: bool = False,
    failed: int = 0,
) -> Answer:
    """Say whether the calibration is good. `failed` counts those that were measured but cannot be solved.

    `verdict` has the keys of `Verdict.summary()`. Without it, the calibrations are judged with no verification.
    """
    question = CALIBRATION_QUESTION
    if not calibrations:
        if live and not failed:
            return Answer(question, "open", "Not yet measured")
        return Answer(question, "bad", "There is none", ["The standards are incomplete or cannot be used."])
    each = list(calibrations.values())
    method, worst = each[0]["method"], min(calibration["reliable_fraction"] for calibration in each)
    if verdict is None:
        judged = worst_of(judge(calibration, warnings=calibration["warnings"]) for calibration in each)
        assert judged is not None
        verdict = judged.summary()
    details = [verdict["verdict_reason"]]
    details.append(f"By {method}." if len(each) == 1 else f"{len(each)} calibrations, by {method}.")
    if flagged_hz := _flagged_hz(calibrations):
        count = sum(bool(calibration["unreliable_bands_hz"]) for calibration in each)
        some = f" in {count} of them" if count < len(each) else ""
        details.append(f"Unreliable{some}: {bands_text(flagged_hz, most=3)}.")
    else:
        details.append("Reliable at every frequency.")
    if failed:
        details.append(f"{failed} more cannot be solved.")
    if doubts := {warning for calibration in each for warning in calibration["warnings"]}:
        details.append(f"{counted(len(doubts), 'warning')} about the standards, below.")
    if worst == 0:
        return Answer(question, "bad", "No" if len(each) == 1 else "Not all of them", details)
    if verdict["verdict"] == "poor":
        return Answer(question, "bad", "Poor", details)
    if doubts or failed:
        return Answer(question, "doubt", "In doubt", details)
    if verdict["verdict"] == "unverified":
        return Answer(question, "doubt", "Unverified", details)
    if flagged_hz:
        return Answer(question, "doubt", f"In {min(max(round(100 * worst), 1), 99)}% of the band", details)
    return Answer(question, "good", "Good", details)
