"""The first screen: did it finish, is the calibration good, what is the result."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from cryocal.analysis.ensemble import Ensemble
from cryocal.analysis.quality_text import uncertainty_sentences
from cryocal.analysis.timeline import Timeline
from cryocal.calibration.grids import Band
from cryocal.calibration.result import Correction
from cryocal.store.journal import Status
from cryocal.units import Z_95, bands_text, duration_text, frequency_text, with_interval

Tone = Literal["good", "doubt", "bad", "open"]
Outline = Mapping[str, Any]
"""Of a calibration, without its arrays."""


@dataclass(frozen=True)
class Answer:
    question: str
    tone: Tone
    headline: str
    details: Sequence[str] = ()


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def alpha_text(alpha: float, err: float) -> str:
    """With its 95% interval, and without a power of ten, as papers give it."""
    decimals = max(1 - math.floor(math.log10(Z_95 * err)), 0)
    return f"{alpha:.{decimals}f} ± {Z_95 * err:.{decimals}f}"


def is_live(state: str) -> bool:
    return state in ("running", "paused")


def run_answer(status: Status, timeline: Timeline) -> Answer:
    tones: dict[str, Tone] = {"complete": "good", "running": "open", "paused": "doubt"}
    details = [f"{status.steps_done} of {status.steps_total} steps."]
    if timeline.events and (last := timeline.last_time):
        began = timeline.events[0].time
        details.append(f"From {began:%Y-%m-%d %H:%M} UTC, for {duration_text((last - began).total_seconds())}.")
    details += [status.reason] if status.reason else []
    details += ["`cryocal resume` carries on from here."] * (status.state in ("failed", "interrupted"))
    return Answer("Did it finish?", tones.get(status.state, "bad"), status.state.capitalize(), details)


def setbacks(timeline: Timeline) -> list[str]:
    """What a run got over by itself, or with help."""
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
    bands_hz = _flagged_hz(calibrations)
    return [f"The calibration is unreliable at {bands_text(bands_hz)}. Do not use the data there."] * bool(bands_hz)


def calibration_answer(calibrations: Mapping[str, Outline], *, live: bool = False, failed: int = 0) -> Answer:
    """`failed` counts those that were measured and cannot be solved."""
    question = "Is the calibration good?"
    if not calibrations:
        if live and not failed:
            return Answer(question, "open", "Not yet measured")
        return Answer(question, "bad", "There is none", ["The standards are incomplete or cannot be used."])
    each = list(calibrations.values())
    method, worst = each[0]["method"], min(calibration["reliable_fraction"] for calibration in each)
    details = [f"By {method}." if len(each) == 1 else f"{len(each)} calibrations, by {method}."]
    if flagged_hz := _flagged_hz(calibrations):
        details.append(f"Unreliable: {bands_text(flagged_hz, most=3)}.")
    else:
        details.append("Reliable at every frequency.")
    details += uncertainty_sentences(calibration["quality"] for calibration in each)
    details += [f"{failed} more cannot be solved."] * bool(failed)
    if doubts := {warning for calibration in each for warning in calibration["warnings"]}:
        details.append(f"{counted(len(doubts), 'warning')} about the standards, below.")
    if worst == 0:
        return Answer(question, "bad", "No" if len(each) == 1 else "Not all of them", details)
    if doubts or failed:
        return Answer(question, "doubt", "In doubt", details)
    if flagged_hz:
        return Answer(question, "doubt", f"In {min(max(round(100 * worst), 1), 99)}% of the band", details)
    return Answer(question, "good", "Good", details)


def _result(tone: Tone, headline: str, details: Iterable[str] = ()) -> Answer:
    return Answer("What is the result?", tone, headline, list(details))


def cavity_answer(ensemble: Ensemble | None, *, live: bool = False, given: str = "TRL alone") -> Answer:
    if ensemble is None or not ensemble.names:
        return _result("open" if live else "bad", "None yet" if live else "None", ["No calibrated realization."])
    statistics, details = ensemble.statistics, []
    if (pseudo_open := ensemble.pseudo_open) is not None:
        trusted = sum(band.doubt is None for band in pseudo_open.bands)
        verdict = f"trusted in {trusted} of {len(pseudo_open.bands)} bands"
        verdict = {0: "not trusted", len(pseudo_open.bands): "trusted"}.get(trusted, verdict)
        if pseudo_open.better == "pseudo-open":
            details.append(f"Use pseudo-Open: {verdict}, with a bias of {pseudo_open.expected_bias:.2g} in |S|.")
        else:
            details.append(f"Use {given}. Pseudo-Open is {verdict}{', and is no better' * bool(trusted)}.")
    if statistics.alpha is None:
        tone: Tone = "open" if live else "bad"
        return _result(tone, "No α yet" if live else "No α", [str(statistics.problem), *details])
    worth = f"{len(statistics.used)} realizations, worth {statistics.independent_realizations:.0f} independent ones"
    details = [f"95% interval, from {worth}. The fit to theory is {'good' if statistics.good else 'poor'}.", *details]
    headline = f"α = {alpha_text(statistics.alpha, statistics.alpha_err or 0)}"
    return _result("good" if statistics.good else "doubt", headline, details)


def fits_answer(fits: Sequence[Mapping[str, Any]], *, unread: int = 0) -> Answer:
    good, total = sum(fit["ok"] for fit in fits), len(fits) + unread
    tone: Tone = "good" if good == total else "doubt" if good else "bad"
    return Answer("Did the fits work?", tone, f"{good} of {counted(total, 'sweep')} fitted")


def qi_answer(fits: Sequence[Mapping[str, Any]], where: str = "") -> Answer:
    if not (good := sorted((fit for fit in fits if fit["ok"]), key=lambda fit: fit["qi"])):
        return _result("bad", "No Qi")
    ends = [good[0], good[-1]][: len(good)]
    details = [f"Qi = {with_interval(fit['qi'], fit['qi_err'])} at {frequency_text(fit['fr_hz'], 6)}." for fit in ends]
    headline = "Qi = " + " to ".join(dict.fromkeys(f"{fit['qi']:.2e}".replace("e+0", "e") for fit in ends))
    return _result("good" if len(good) == len(fits) else "doubt", headline, [*details, f"95% intervals{where}."])


def resonators_answer(resonators: Sequence[Mapping[str, Any]], *, live: bool = False) -> Answer:
    if not (measured := [each["points"] for each in resonators if each["points"]]):
        return _result("open" if live else "bad", "None yet" if live else "None", ["No resonator is measured."])
    lowest = [next((point for point in reversed(points) if point["ok"]), points[-1]) for points in measured]
    answer = qi_answer(lowest, f", at the lowest power fitted, of {counted(len(resonators), 'resonator')}")
    if failed := sum(not point["ok"] for points in measured for point in points):
        tone: Tone = "bad" if answer.tone == "bad" else "doubt"
        return _result(tone, answer.headline, [*answer.details, f"{counted(failed, 'fit')} failed."])
    return answer
