"""Qi and the resonance frequency against the conditions of a series."""

import itertools

from cryocal.config.choices import Choices
from cryocal.experiments.resonator.answers import (
    doubted,
    one_photon_answer,
    power_text,
    qi_answer,
    resonators_answer,
)
from cryocal.experiments.resonator.fit_tables import best_q, lowest_trusted
from cryocal.experiments.resonator.printout import one_photon_text, resonator_label
from cryocal.experiments.resonator.results import STUDY_COMMAND, choice_rows, facts_of
from cryocal.experiments.resonator.tracks import tracks_of
from cryocal.experiments.results import Results
from cryocal.report.answers import is_live
from cryocal.report.content import Answer, Block, Page, Printout, counted, no_result
from cryocal.report.plots import Figure, menu_figure
from cryocal.report.series import TITLES, condition_label, condition_texts, most_varied, series_plot
from cryocal.runs.series import Series
from cryocal.runs.series_results import Summary
from cryocal.units import frequency_text, with_interval

_MOST_POWERS = 6
_MOST_PRINTED = 16


def compare_resonators(run: Series, summary: Summary) -> Results:
    tracks, warnings = tracks_of(summary["conditions"])
    summary = summary | {"tracks": tracks, "warnings": summary["warnings"] + warnings}
    summary["choices"] = Choices.in_folder(run.path).listed
    rows = [
        {"resonator": track["name"], "device": track["device"]} | point for track in tracks for point in track["points"]
    ]

    def page() -> Page:
        return Page(
            _answer(summary),
            "series",
            {"figures": _figures(summary), "table": _table(summary), "table_caption": "Every ± is a 95% interval."},
            facts_of(run.config) | choice_rows(summary),
        )

    extrapolated = any(point["qi_one_photon_extrapolated"] for point in rows)
    printout = Printout(
        _brief_blocks(summary),
        choice_rows(summary),
        details=_blocks(summary),
        doubts=["some values of Qi at one photon are extrapolated"] if extrapolated else [],
        titles=_titles(summary),
        next_command=STUDY_COMMAND if tracks else "",
    )
    return Results(summary, True, page, printout, rows)


def _by_condition(summary: Summary) -> list[Summary]:
    """Return each resonator at each condition, with its points and a label that names both."""
    conditions, found = {each["number"]: each for each in summary["conditions"]}, []
    for track in summary["tracks"]:
        for number in dict.fromkeys(point["condition"] for point in track["points"]):
            points = [point for point in track["points"] if point["condition"] == number]
            labels = {"resonator": _label(track), "condition": condition_label(conditions[number])}
            found.append(points[0] | labels | {"points": points, "warnings": []})
    return found


def _label(track: Summary) -> str:
    return resonator_label(track | {"fr_hz": next(filter(None, (point["fr_hz"] for point in track["points"])), None)})


def _titles(summary: Summary) -> dict[str, str]:
    """Return the label of each name, unless a name may stand for different resonators at different conditions."""
    names = [track["name"] for track in summary["tracks"]]
    found = (sorted(each["name"] for each in condition["summary"]["resonators"]) for condition in summary["conditions"])
    if any(own and own != sorted(names) for own in found):
        return {}
    return {track["name"]: _label(track) for track in summary["tracks"]}


def _answer(summary: Summary) -> Answer:
    if not (found := _by_condition(summary)):
        return no_result("No condition is measured.", live=is_live(summary["state"]))
    if any(each["qi_one_photon"] for each in found):
        answer = one_photon_answer(found, "power sweep", lambda each: f"{each['resonator']}, at {each['condition']}")
    else:
        lowest = [
            {**point, "place": f"for {each['resonator']}, at {each['condition']} and {power_text(point)}"}
            for each in found
            for point in lowest_trusted(each["points"])
        ]
        where = f", at the lowest trusted power, over {counted(len(summary['conditions']), 'condition')}"
        answer = qi_answer(lowest, where, lambda point: point["place"])
    if failed := sum(not point["ok"] for each in found for point in each["points"]):
        answer = doubted(answer, f"{counted(failed, 'fit')} failed.")
    own = [resonators_answer(each["summary"]["resonators"], live=True) for each in summary["conditions"]]
    if answer.tone == "good" and (count := sum(each.tone in ("doubt", "bad") for each in own)):
        answer = doubted(answer, f"There are warnings at {counted(count, 'condition')}.")
    return answer


def _table(summary: Summary) -> list[dict[str, str]]:
    rows = []
    for each in _by_condition(summary):
        row = {"Resonator and condition": f"{each['resonator']}, {each['condition']}"}
        row["Qi at one photon"] = one_photon_text(each) or "unknown"
        for point in lowest_trusted(each["points"])[:1]:
            key = best_q([point])
            row[f"{key.capitalize()} at the lowest trusted power"] = with_interval(point[key], point[f"{key}_err"])
            row["That power"] = power_text(point)
        rows.append(row | {"fr": frequency_text(each["fr_hz"], 10) if each["ok"] else "failed"})
    return rows


def _figures(summary: Summary) -> list[Figure]:
    along, one_photons, qis, shifts = most_varied(summary["conditions"]), [], [], []
    name = (key := best_q(point for track in summary["tracks"] for point in track["points"])).capitalize()
    for track in summary["tracks"]:
        if not (fits := [point for point in track["points"] if point["ok"]]):
            continue
        powers_dbm = sorted({fit["power_dbm"] for fit in fits}, reverse=True)
        shown = {powers_dbm[round(i * (len(powers_dbm) - 1) / (_MOST_POWERS - 1))] for i in range(_MOST_POWERS)}
        top = [fit for fit in fits if fit["power_dbm"] == powers_dbm[0]]
        label, origin_hz = _label(track), top[0]["fr_hz"]
        # Each point carries its condition's Qi at one photon, which belongs to no one power.
        if known := list({fit["condition"]: fit | {"power_dbm": 0} for fit in fits if fit["qi_one_photon"]}.values()):
            one_photons.append((label, series_plot(known, along, "qi_one_photon", "Qi at one photon", log=True)))
        own = [fit for fit in fits if fit["power_dbm"] in shown]
        qis.append((label, series_plot(own, along, key, name, log=True)))
        moved = [fit | {"shift": fit["fr_hz"] - origin_hz, "shift_err": fit["fr_err_hz"]} for fit in top]
        shifts.append((label, series_plot(moved, along, "shift", "Shift of fr (Hz)", log=False)))
    qi_caption = "Powers are at the analyser. Bars are 95% intervals; each condition's page has more."
    shift_caption = "From the first condition, at the highest power. Bars are 95% intervals."
    one_photons = [] if along == "power_dbm" else one_photons
    return [
        *menu_figure(f"Qi at one photon against {TITLES[along]}", "Bars are 95% intervals.", "Resonator", one_photons),
        *menu_figure(f"{name} against {TITLES[along]}", qi_caption, "Resonator", qis),
        *menu_figure(f"Resonance against {TITLES[along]}", shift_caption, "Resonator", shifts),
    ]


def _brief_blocks(summary: Summary) -> list[Block]:
    """Return one table. If it would be long, each resonator has only its first and last condition."""
    found, legend = _by_condition(summary), "± is the 95% interval."
    if len(found) > _MOST_PRINTED:
        groups = (list(group) for _, group in itertools.groupby(found, lambda each: each["resonator"]))
        found = [each for first, *others in groups for each in (first, *others[-1:])]
        legend += f" These are the first and last of {len(summary['conditions'])} conditions; --verbose lists all."
    rows = []
    for each in found:
        row = {"Resonator": each["resonator"], "Condition": each["condition"]}
        row["Qi at one photon"] = one_photon_text(each) or "unknown"
        for point in [] if each["qi_one_photon"] else lowest_trusted(each["points"])[:1]:
            key = best_q([point])
            text = f"{with_interval(point[key], point[f'{key}_err'])} at {point['power_dbm']:g} dBm"
            row[f"{key.capitalize()} at low power"] = text
        rows.append(row)
    return [rows, legend] if rows else ["No resonator is measured."]


def _blocks(summary: Summary) -> list[Block]:
    conditions, blocks = {each["number"]: each for each in summary["conditions"]}, list[Block]()
    for track in summary["tracks"]:
        rows, key = [], best_q(track["points"])
        for number in dict.fromkeys(point["condition"] for point in track["points"]):
            points = [point for point in track["points"] if point["condition"] == number]
            row = condition_texts(conditions[number])
            row["Qi at one photon"] = one_photon_text(points[0])
            row["fr (GHz)"] = f"{points[0]['fr_hz'] / 1e9:.9f}" if points[0]["ok"] else "failed"
            for point in (points[0], points[-1]):
                text = with_interval(point[key], point[f"{key}_err"]) if point["ok"] else "failed"
                row[f"{key.capitalize()} at {point['power_dbm']:g} dBm"] = text
            rows.append(row)
        blocks += [f"{track['name']} on {track['device']}, with 95% intervals", rows, ""]
    return blocks
