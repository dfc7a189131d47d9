"""The drift of every check so far, against time and temperature."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from cryocal.report.content import Answer
from cryocal.report.plots import COLOURS, FRAME, Figure, Plot, axis, line

_CAPTION = "Each check, against the calibration that was then in question. The bars are twice the noise."

Findings = Mapping[str, Any]


def history_figures(history: Sequence[Findings]) -> list[Figure]:
    """Return the figures of the stored checks, or an empty list if there are no checks."""
    if not history:
        return []
    times = [each["time"][:23].replace("T", " ") for each in history]  # with no zone, plotly shows it as it is
    figures = [Figure("Drift over time", _CAPTION, [_history_plot(history, times, axis("Time (UTC)", type="date"))])]
    if len(known := [each for each in history if _temperature_k(each)]) > 1:
        kelvin = [_temperature_k(each) for each in known]
        plot = _history_plot(
            known, kelvin, axis("Temperature (K)", type="log" if max(kelvin) > 10 * min(kelvin) else "-")
        )
        figures.append(Figure("Drift against temperature", _CAPTION, [plot]))
    return figures


def _temperature_k(findings: Findings) -> float:
    return float(findings.get("changes", {}).get("temperature_k", [0, 0])[1] or 0)


def _history_plot(history: Sequence[Findings], x: Sequence[Any], x_axis: dict[str, Any]) -> Plot:
    limits = sorted(zip(x, (each["limit"] for each in history), strict=True))
    rule = {"x": [at for at, _ in limits], "y": [limit for _, limit in limits], "mode": "lines+markers"}
    data = [line("limit", 4, dash="dash") | rule | {"marker": {"symbol": "line-ew-open", "size": 14}}]
    for verdict, colour, symbol in (("good", 0, "circle"), ("recalibrate", 6, "x")):
        own = [(at, each) for at, each in zip(x, history, strict=True) if each["verdict"] == verdict]
        values = {
            "x": [at for at, _ in own],
            "y": [each["drift"] for _, each in own],
            "error_y": {"array": [2 * each["noise"] for _, each in own], "thickness": 1},
            "mode": "markers",
            "marker": {"size": 9, "symbol": symbol, "color": COLOURS[colour]},
        }
        if own:
            data.append(line(verdict, colour) | values)
    return {"data": data, "layout": FRAME | {"xaxis": x_axis, "yaxis": axis("Drift of S", rangemode="tozero")}}


def time_text(findings: Findings) -> str:
    return f"{findings['time'][:16].replace('T', ' ')} UTC"


def failures(checks: Sequence[Findings]) -> list[str]:
    """Return a sentence on each check that did not pass, the latest first."""
    return [_failure_text(each) for each in reversed(checks) if each["verdict"] != "good"]


def _failure_text(findings: Findings) -> str:
    outcome = "failed" if findings.get("conclusive", True) else "could not confirm the calibration"
    return f"The check of {time_text(findings)} {outcome}: {findings.get('reason', 'no reason is stored')}."


def after_checks(answer: Answer, checks: Sequence[Findings], *, recalibrated: bool = False) -> Answer:
    """Return the answer on a calibration, made no better than its checks. `recalibrated` means since the last one."""
    if not (texts := failures(checks)):
        passed = [f"It passed a check at {time_text(checks[-1])}."] if checks else []
        return replace(answer, details=[*answer.details, *passed])
    if checks[-1]["verdict"] != "good" and checks[-1].get("conclusive", True) and not recalibrated:
        details = [texts[0], "Sweeps taken after the drift began are in error.", *answer.details]
        return Answer(answer.question, "bad", "Failed a check", details)
    details = [*answer.details, texts[0]]
    if recalibrated:
        details.append("The standards were then measured again.")
    if answer.tone == "bad":
        return replace(answer, details=details)
    return Answer(answer.question, "doubt", "In doubt", details)
