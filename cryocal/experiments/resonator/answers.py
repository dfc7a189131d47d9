"""The results of resonator fits as answers on a page."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from cryocal.experiments.resonator.fit_tables import all_points, best_q, lowest_trusted
from cryocal.experiments.resonator.printout import one_photon_text, resonator_label
from cryocal.report.content import Answer, Tone, counted, no_result, result_answer
from cryocal.units import frequency_text, with_interval

Summary = Mapping[str, Any]


def fits_answer(fits: Sequence[Summary], *, unread: int = 0) -> Answer:
    good, total = sum(fit["ok"] for fit in fits), len(fits) + unread
    warned = sum(bool(fit["ok"] and fit["warnings"]) for fit in fits)
    tone: Tone = "bad" if not good else "good" if good == total and not warned else "doubt"
    details = [f"{warned} of them with a warning."] if warned else []
    return Answer("Did the fits work?", tone, f"{good} of {counted(total, 'sweep')} fitted", details)


def _at_frequency(fit: Summary) -> str:
    return f"at {frequency_text(fit['fr_hz'], 6)}"


def qi_answer(fits: Sequence[Summary], where: str = "", place: Callable[[Summary], str] = _at_frequency) -> Answer:
    """Give the range of Qi. `place` says to what a fit belongs, and `where` how the fits were chosen."""
    name = (key := best_q(fits)).capitalize()
    if not (good := sorted((fit for fit in fits if fit["ok"] and fit[key]), key=lambda fit: fit[key])):
        return result_answer("bad", "No Qi")
    ends = [good[0], good[-1]][: len(good)]
    details = [f"{name} = {with_interval(fit[key], fit[f'{key}_err'])} {place(fit)}." for fit in ends]
    answer = result_answer("good", f"{name} = {_span(ends, key)}", [*details, f"95% intervals{where}."])
    if warned := sum(bool(fit["warnings"]) for fit in good):
        answer = doubted(answer, f"It rests on {counted(warned, 'fit')} with a warning.")
    return answer if len(good) == len(fits) else replace(answer, tone="doubt")


def one_photon_answer(
    resonators: Sequence[Summary], noun: str = "resonator", label: Callable[[Summary], str] = resonator_label
) -> Answer:
    known = sorted((each for each in resonators if each["qi_one_photon"]), key=lambda each: each["qi_one_photon"])
    if not known:
        return result_answer("doubt", "No Qi at one photon")
    ends = [known[0], known[-1]][: len(known)]
    details = [f"{label(each)}: Qi = {one_photon_text(each)}." for each in ends]
    details.append(f"95% intervals, of {counted(len(known), noun)}.")
    answer = result_answer("good", f"Qi = {_span(ends, 'qi_one_photon')} at one photon", details)
    if extrapolated := sum(each["qi_one_photon_extrapolated"] for each in known):
        answer = doubted(answer, f"It is extrapolated for {extrapolated} of them.")
    if unknown := len(resonators) - len(known):
        answer = doubted(answer, f"It is unknown for {unknown} more.")
    if warned := sum(_is_warned_of(each) for each in known):
        answer = doubted(answer, f"See the warnings about {counted(warned, noun)}.")
    return answer


def resonators_answer(resonators: Sequence[Summary], *, live: bool = False) -> Answer:
    if not (measured := [each for each in resonators if each["points"]]):
        return no_result("No resonator is measured.", live=live)
    if any(each["qi_one_photon"] for each in measured):
        answer = one_photon_answer(measured)
    else:
        answer = _lowest_power_answer(measured)
    if not live and (unmeasured := len(resonators) - len(measured)):
        answer = doubted(answer, f"There is no sweep of {counted(unmeasured, 'resonator')}.")
    if failed := sum(not point["ok"] for each in measured for point in all_points(each)):
        answer = doubted(answer, f"{counted(failed, 'fit')} failed.")
    return answer


def doubted(answer: Answer, why: str) -> Answer:
    return replace(answer, tone="bad" if answer.tone == "bad" else "doubt", details=[*answer.details, why])


def power_text(point: Summary) -> str:
    photons = f"{point['photons']:.3g} photons" if point["photons"] else "photon number unknown"
    return f"{point['power_dbm']:g} dBm ({photons})"


def _lowest_power_answer(resonators: Sequence[Summary]) -> Answer:
    lowest = [
        {**point, "label": resonator_label(each)} for each in resonators for point in lowest_trusted(each["points"])
    ]
    repeats = f", over {counted(len(lowest), 'sweep')}" if len(lowest) > len(resonators) else ""
    where = f", at the lowest trusted power of {counted(len(resonators), 'resonator')}{repeats}"
    answer = qi_answer(lowest, where, lambda point: f"for {point['label']}, at {power_text(point)}")
    if answer.tone == "good" and any(_is_warned_of(each) for each in resonators):
        return doubted(answer, "See the warnings.")
    return answer


def _is_warned_of(resonator: Summary) -> bool:
    """Return whether there is a warning about a resonator, its TLS fit, or a sweep that its result rests on."""
    used = (point for point in resonator.get("points", ()) if not point["left_out"])
    return any(part and part["warnings"] for part in (resonator, resonator.get("tls"), *used))


def _span(ends: Sequence[Summary], key: str) -> str:
    return " to ".join(dict.fromkeys(f"{each[key]:.2e}".replace("e+0", "e") for each in ends))
