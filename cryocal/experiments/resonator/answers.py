"""The results of resonator fits as answers on a page."""

from collections.abc import Mapping, Sequence
from typing import Any

from cryocal.experiments.resonator.fit_tables import best_q
from cryocal.experiments.resonator.printout import one_photon_text
from cryocal.report.content import Answer, Tone, counted, no_result, result_answer
from cryocal.units import frequency_text, with_interval


def fits_answer(fits: Sequence[Mapping[str, Any]], *, unread: int = 0) -> Answer:
    good, total = sum(fit["ok"] for fit in fits), len(fits) + unread
    tone: Tone = "good" if good == total else "doubt" if good else "bad"
    return Answer("Did the fits work?", tone, f"{good} of {counted(total, 'sweep')} fitted")


def qi_answer(fits: Sequence[Mapping[str, Any]], where: str = "") -> Answer:
    name = (key := best_q(fits)).capitalize()
    if not (good := sorted((fit for fit in fits if fit["ok"]), key=lambda fit: fit[key])):
        return result_answer("bad", "No Qi")
    ends = [good[0], good[-1]][: len(good)]
    details = [
        f"{name} = {with_interval(fit[key], fit[f'{key}_err'])} at {frequency_text(fit['fr_hz'], 6)}." for fit in ends
    ]
    headline = f"{name} = " + " to ".join(dict.fromkeys(f"{fit[key]:.2e}".replace("e+0", "e") for fit in ends))
    return result_answer("good" if len(good) == len(fits) else "doubt", headline, [*details, f"95% intervals{where}."])


def one_photon_answer(resonators: Sequence[Mapping[str, Any]]) -> Answer:
    known = sorted((each for each in resonators if each["qi_one_photon"]), key=lambda each: each["qi_one_photon"])
    if not known:
        return result_answer("doubt", "No Qi at one photon")
    ends = [known[0], known[-1]][: len(known)]
    span = " to ".join(dict.fromkeys(f"{each['qi_one_photon']:.2e}".replace("e+0", "e") for each in ends))
    details = [f"Qi = {one_photon_text(each)} at {frequency_text(each['fr_hz'], 6)}." for each in ends]
    details.append(f"95% intervals, at one photon, of {counted(len(known), 'resonator')}.")
    if extrapolated := sum(each["qi_one_photon_extrapolated"] for each in known):
        details.append(f"It is extrapolated for {extrapolated} of them.")
    return result_answer("doubt" if extrapolated else "good", f"Qi = {span} at one photon", details)


def resonators_answer(resonators: Sequence[Mapping[str, Any]], *, live: bool = False) -> Answer:
    if not (measured := [each["points"] for each in resonators if each["points"]]):
        return no_result("No resonator is measured.", live=live)
    lowest = [next((point for point in reversed(points) if point["ok"]), points[-1]) for points in measured]
    answer = qi_answer(lowest, f", at the lowest power fitted, of {counted(len(resonators), 'resonator')}")
    if all(each["qi_one_photon"] for each in resonators if each["points"]):
        answer = one_photon_answer(resonators)
    if failed := sum(not point["ok"] for points in measured for point in points):
        tone: Tone = "bad" if answer.tone == "bad" else "doubt"
        return result_answer(tone, answer.headline, [*answer.details, f"{counted(failed, 'fit')} failed."])
    return answer
