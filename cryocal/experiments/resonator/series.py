"""Qi and the resonance frequency against the conditions of a series."""

import dataclasses

from cryocal.config.choices import Choices
from cryocal.experiments.resonator.answers import qi_answer
from cryocal.experiments.resonator.fit_tables import best_q
from cryocal.experiments.resonator.printout import one_photon_text
from cryocal.experiments.resonator.results import choice_rows, facts_of
from cryocal.experiments.resonator.tracks import tracks_of
from cryocal.experiments.results import Results
from cryocal.report.answers import is_live
from cryocal.report.content import Answer, Block, Page, Printout, counted, no_result
from cryocal.report.plots import Figure, menu_figure
from cryocal.report.series import TITLES, condition_texts, most_varied, series_plot
from cryocal.runs.series import Series
from cryocal.runs.series_results import Summary
from cryocal.units import frequency_text, with_interval

_MOST_POWERS = 6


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
            {"figures": _figures(summary), "table": []},
            facts_of(run.config) | choice_rows(summary),
        )

    return Results(summary, True, page, Printout(_blocks(summary), choice_rows(summary)), rows)


def _answer(summary: Summary) -> Answer:
    if not (fits := [point for track in summary["tracks"] for point in track["points"]]):
        return no_result("No condition is measured.", live=is_live(summary["state"]))
    lowest_dbm = min(fit["power_dbm"] for fit in fits)
    where = f", at the lowest power, over {counted(len(summary['conditions']), 'condition')}"
    answer = qi_answer([fit for fit in fits if fit["power_dbm"] == lowest_dbm], where)
    if answer.tone == "good" and not all(fit["ok"] for fit in fits):
        return dataclasses.replace(answer, tone="doubt")
    return answer


def _figures(summary: Summary) -> list[Figure]:
    along, qis, shifts = most_varied(summary["conditions"]), [], []
    name = (key := best_q(point for track in summary["tracks"] for point in track["points"])).capitalize()
    for track in summary["tracks"]:
        if not (fits := [point for point in track["points"] if point["ok"]]):
            continue
        powers_dbm = sorted({fit["power_dbm"] for fit in fits}, reverse=True)
        shown = {powers_dbm[round(i * (len(powers_dbm) - 1) / (_MOST_POWERS - 1))] for i in range(_MOST_POWERS)}
        top = [fit for fit in fits if fit["power_dbm"] == powers_dbm[0]]
        label = f"{track['name']}, {frequency_text(origin_hz := top[0]['fr_hz'], 7)}"
        own = [fit for fit in fits if fit["power_dbm"] in shown]
        qis.append((label, series_plot(own, along, key, name, log=True)))
        moved = [fit | {"shift": fit["fr_hz"] - origin_hz, "shift_err": fit["fr_err_hz"]} for fit in top]
        shifts.append((label, series_plot(moved, along, "shift", "Shift of fr (Hz)", log=False)))
    qi_caption = "Powers are at the analyser. Bars are 95% intervals; each condition's page has more."
    shift_caption = "From the first condition, at the highest power. Bars are 95% intervals."
    return [
        *menu_figure(f"{name} against {TITLES[along]}", qi_caption, "Resonator", qis),
        *menu_figure(f"Resonance against {TITLES[along]}", shift_caption, "Resonator", shifts),
    ]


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
