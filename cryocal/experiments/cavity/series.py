"""The loss parameter against the conditions of a series."""

from typing import Any

from cryocal.experiments.cavity.answers import alpha_text
from cryocal.experiments.results import Results
from cryocal.report.answers import is_live
from cryocal.report.content import Answer, Page, Printout, counted, no_result, result_answer
from cryocal.report.page import sweep_text
from cryocal.report.plots import menu_figure
from cryocal.report.series import TITLES, condition_label, condition_texts, most_varied, series_plot
from cryocal.runs.series import Series
from cryocal.runs.series_results import Summary, condition_cells
from cryocal.units import with_interval


def compare_cavities(run: Series, summary: Summary) -> Results:
    conditions, rows, printed = summary["conditions"], [], []
    for each in conditions:
        own, statistics = each["summary"], each["summary"]["statistics"] or {}
        found = {key: statistics.get(key) for key in ("alpha", "alpha_err", "ok")}
        rows.append(condition_cells(each) | {"realizations": own["realizations"], **found, "warnings": own["warnings"]})
        alpha = with_interval(found["alpha"], found["alpha_err"])
        printed.append(condition_texts(each) | {"realizations": str(own["realizations"]), "α, 95%": alpha})

    def page() -> Page:
        merged = (each | (each["summary"]["statistics"] or {}) for each in conditions)
        alphas, along = [row for row in merged if row.get("alpha") is not None], most_varied(conditions)
        plots = [("", series_plot(alphas, along, "alpha", "α", log=False))] if alphas else []
        figures = menu_figure(f"Loss parameter against {TITLES[along]}", "Bars are 95% intervals.", "", plots)
        answer = _answer(alphas, len(conditions), live=is_live(summary["state"]))
        facts = {"Sweep": sweep_text(run.config.experiment.sweep)}
        table = [
            {"Condition": condition_label(each), "α": row["α, 95%"] or "none", "Realizations": row["realizations"]}
            for each, row in zip(conditions, printed, strict=True)
        ]
        values = {"figures": figures, "table": table, "table_caption": "Every ± is a 95% interval."}
        return Page(answer, "series", values, facts)

    doubtful = sum(not row["ok"] for row in rows)
    doubts = [f"α is missing or in doubt at {counted(doubtful, 'condition')}"] if doubtful else []
    return Results(summary, True, page, Printout([printed, ""] if printed else [], doubts=doubts), rows)


def _answer(alphas: list[dict[str, Any]], conditions: int, *, live: bool) -> Answer:
    where = f", over {counted(conditions, 'condition')}"
    if not conditions:
        return no_result("No condition is measured.", live=live)
    if not (found := sorted(alphas, key=lambda row: row["alpha"])):
        return result_answer("open" if live else "doubt", "No α", [f"Calibrated sweeps{where}."])
    ends = [found[0], found[-1]][: len(found)]
    details = [f"α = {alpha_text(row['alpha'], row['alpha_err'])} at {condition_label(row)}." for row in ends]
    good = len(found) == conditions and all(row["ok"] for row in found)
    headline = "α = " + " to ".join(dict.fromkeys(f"{row['alpha']:.2g}" for row in ends))
    return result_answer("good" if good else "doubt", headline, [*details, f"95% intervals{where}."])
