"""The page of a check: then against now, and the drift over all checks so far."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from cryocal.arrays import Reals
from cryocal.calibration.drift import Drift
from cryocal.check.result import Check
from cryocal.report.answers import STATE_QUESTION
from cryocal.report.check_history import Findings, history_figures, time_text
from cryocal.report.content import Answer, Tone
from cryocal.report.plots import Figure, Plot, band_plot, decibels, line, menu_figure, points
from cryocal.report.rendering import render, write_page

_QUESTION = "Is the calibration still good?"
_POINTS_IN_ALL = 4000
_PARAMETERS = np.array([["S11", "S12"], ["S21", "S22"]])


def write_check_page(
    path: Path, check: Check, run: Path, history: Sequence[Findings], next_step: str, error: str | None = None
) -> Path:
    """Write the page of a check. `next_step` says what to do, and `error` what went wrong after the verdict."""
    rows = check.rows()

    def told(*labels: str) -> list[str]:
        return [f"{label}: {rows[label]}" for label in labels if label in rows]

    tone: Tone = "good" if check.verdict == "good" else "bad" if check.conclusive else "doubt"
    details = [f"Checked at {time_text(check.findings())}.", *told("Likely cause", "Measured")]
    verdict = Answer(_QUESTION, tone, rows["Verdict"].capitalize(), [*filter(None, [next_step]), *details])
    advice = [] if check.verdict == "good" else [f"Recalibrate, because {check.reason}."]
    if check.calibration is not None:
        verdict = replace(verdict, tone="doubt", headline="No, and a new one is measured")
        advice = [f"The earlier calibration was replaced, because {check.reason}."]
    answers = [
        *([Answer(STATE_QUESTION, "bad", "Failed after the verdict", [error])] if error else []),
        verdict,
        Answer(
            "How far has it drifted?",
            tone,
            f"{check.drift_text}, limit {check.limit:g}" if "Drift" in rows else "Unknown",
            told("Magnitude", "Phase", "Bands affected", "Too noisy"),
        ),
        Answer("What has changed?", "open", f"Age: {rows['Age']}", told("Temperature", "Power", "Attenuator")),
    ]
    values = {"answers": answers, "attention": advice + check.warnings, "figures": _figures(check)}
    _write(path, run, history, simulated=check.simulated, **values)
    return path


def write_unfinished_page(path: Path, run: Path, history: Sequence[Findings], error: str, *, simulated: bool) -> None:
    """Write the page of a check that ended before its verdict, so that an earlier verdict is not taken for it."""
    details = [f"The check of {datetime.now(UTC):%Y-%m-%d %H:%M} UTC ended before its verdict.", error]
    if history:
        details.append(f"The verdict of {time_text(history[-1])} was: {history[-1]['verdict']}.")
    answer = Answer(_QUESTION, "bad", "Unknown", details)
    _write(path, run, history, simulated=simulated, answers=[answer], attention=[], figures=[])


def _write(path: Path, run: Path, history: Sequence[Findings], **values: object) -> None:
    values |= {"run": run.resolve().name, "history": history, "history_figures": history_figures(history)}
    write_page(path, render("check", generator="cryocal check", **values))


def _figures(check: Check) -> list[Figure]:
    """Return the figures. Their menus open on the drift that decides the verdict."""
    drifts = sorted(
        ((each.title, each.drift) for each in check.comparisons if each.drift),
        key=lambda pair: (pair[1].largest[0] != check.drift, -pair[1].size.max()),
    )
    most = max(_POINTS_IN_ALL // (4 * len(drifts) or 1), 64)
    corrected = "Corrected with the run's calibration, where that is reliable."
    return [
        *menu_figure(
            "Drift",
            "The rms change of corrected S in each stretch of the band, less noise. The dashed line is the limit, "
            "and bands past it are grey. A drift below the noise floor could go unseen.",
            "Standard",
            [(title, _drift_plot(drift)) for title, drift in drifts],
        ),
        *menu_figure(
            "Magnitude",
            corrected,
            "Standard",
            [
                (title, _pairs(each, decibels(each.then), decibels(each.now), "Magnitude (dB)", most))
                for title, each in drifts
            ],
        ),
        *menu_figure(
            "Phase",
            f"{corrected} The standard's own delay is taken out of both.",
            "Standard",
            [(title, _pairs(each, *_phases_deg(each), "Phase (°)", most)) for title, each in drifts],
        ),
    ]


def _drift_plot(drift: Drift) -> Plot:
    x = (np.ravel(drift.stretches_hz) / 1e9).tolist()
    data = [
        line(str(name), colour, 2) | {"x": x, "y": np.repeat(size, 2).tolist()}
        for colour, (name, size) in enumerate(zip(_PARAMETERS.flat, drift.size.reshape(-1, 4).T, strict=True))
        if name in drift.parameters
    ]
    floor = drift.floor.max(axis=(1, 2))
    data.append(line("noise floor", 7, dash="dot") | {"x": x, "y": np.repeat(floor, 2).tolist()})
    top = 1.1 * float(max(drift.limit, drift.size.max(), floor.max()))
    bands_hz = drift.bands_hz(drift.beyond)
    return band_plot(drift.frequency_hz, data, "Drift of S", bands_hz=bands_hz, level=drift.limit, y_range=(0, top))


def _phases_deg(drift: Drift) -> tuple[Reals, Reals]:
    frequency_hz, phase_rad = drift.frequency_hz, np.unwrap(np.angle(drift.then[:, drift.main]), axis=0).mean(axis=1)
    centred = frequency_hz - frequency_hz.mean()
    own_rad = np.polyval(np.polyfit(centred, phase_rad, min(len(centred) - 1, 1)), centred)
    level = np.exp(-1j * own_rad)[:, None, None]
    then_deg = np.angle(drift.then * level * np.exp(-1j * np.angle((drift.then * level).mean(axis=0))), deg=True)
    return then_deg, then_deg + np.angle(drift.now * drift.then.conj(), deg=True)


def _pairs(drift: Drift, then: Reals, now: Reals, y_title: str, most: int) -> Plot:
    data = [
        line(f"{name} {when}", colour, *style) | points(drift.frequency_hz, values[:, drift.main][:, colour], most)
        for when, values, style in (("now", now, (1.0, "solid")), ("then", then, (2.0, "dot")))
        for colour, name in enumerate(_PARAMETERS[drift.main])
        if name in drift.parameters
    ]
    return band_plot(drift.frequency_hz, data, y_title)
