"""The analysis that needs no knowledge of the device: its traces, corrected if possible, and a table."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any

import numpy as np

from cryocal.arrays import Complexes, Reals
from cryocal.disk import write_whole
from cryocal.errors import CryocalError
from cryocal.experiments.results import Results
from cryocal.files.tables_out import csv_text
from cryocal.report.answers import is_live
from cryocal.report.content import Answer, Block, Page, Printout, counted, no_result, result_answer
from cryocal.report.gallery import spread
from cryocal.report.page import sweep_text
from cryocal.report.plots import Figure, Plot, band_plot, decibels, lines, menu_figure
from cryocal.runs.quality_text import quality_rows
from cryocal.runs.series import Series
from cryocal.runs.series_results import condition_cells
from cryocal.runs.stored import StoredRun
from cryocal.store.hdf5 import write_arrays
from cryocal.sweep import Sweep, trace_of
from cryocal.units import bands_text

Row = Mapping[str, Any]

_MOST_DRAWN = 48
_POINTS_DRAWN = 1500
_MOST_PRINTED = 8
_MOST_SHOWN = 500
_LEVELS = {f"s{ports}_db": f"Median |S{ports}| (dB)" for ports in (11, 21, 12, 22)}
_RADII = {f"s{ports}_radius_95": f"Median uncertainty of S{ports}" for ports in (11, 21, 12, 22)}
_HEADINGS = {"condition": "Condition", "name": "Sweep"} | _LEVELS | _RADII
_HEADINGS |= {"device": "Device", "stage": "Stage", "band": "Band", "power_dbm": "Power (dBm)"}


@dataclass(frozen=True)
class _Trace:
    """One sweep of a device, at the last stage that it can reach."""

    name: str
    sweep: Sweep
    s: Complexes
    radius_95: Reals | None
    """The uncertainty of corrected S, with NaN in unreliable bands. None for raw data."""


def level_table(run: StoredRun) -> list[Row]:
    """Return a row for each sweep, with the median over the band of each parameter that was measured."""
    rows: list[Row] = []
    for trace in _traces(run, run.device_sweep_names, []):
        sweep = trace.sweep
        row = {
            "name": trace.name,
            "device": run.paths[trace.name],
            "stage": "raw" if trace.radius_95 is None else "calibrated",
            "start_hz": sweep.frequency_hz[0],
            "stop_hz": sweep.frequency_hz[-1],
            "power_dbm": sweep.info.settings.power_dbm,
        }
        for name in sweep.parameters:
            level_db = decibels(trace_of(trace.s, name))
            if trace.radius_95 is not None:
                level_db[np.isnan(radius := trace_of(trace.radius_95, name))] = np.nan
            row[f"{name.lower()}_db"] = _median(level_db)
            if trace.radius_95 is not None:
                row[f"{name.lower()}_radius_95"] = _median(radius)
        rows.append(row)
    return rows


def analyse_plainly(run: StoredRun, table_of: Callable[[StoredRun], Sequence[Row]], *, write: bool) -> Results:
    summary, problems, count = run.common_summary(), list[str](), 0
    for trace in _traces(run, run.device_sweep_names, problems):
        count += 1
        if write and trace.radius_95 is not None:
            arrays = {"frequency_hz": trace.sweep.frequency_hz, "s_calibrated": trace.s, "radius_95": trace.radius_95}
            labels = {key: summary[key] for key in ("simulated", "cryocal_version")}
            labels |= {"name": trace.name, "reference": run.calibration_of(trace.name).reference}
            write_arrays(run.results_path / f"{trace.name}.h5", arrays, labels, raw=False)
    try:
        table = [{str(key): _plain_value(value) for key, value in row.items()} for row in table_of(run)]
    except CryocalError as error:
        table = []
        problems.append(f"There is no table of results: {error}")
    calibrations = {label: each.summary() for label, each in run.each_calibration()}
    summary |= {"calibrations": calibrations, "table": table}
    summary["warnings"] += run.calibration_warnings() + problems
    if write:
        rows = [{"simulated": run.is_simulated, **row} for row in table]
        write_whole(run.results_path / "table.csv", csv_text(rows), sync=False)
    good = not problems and all(each["reliable_fraction"] > 0 for each in calibrations.values())

    def page() -> Page:
        answer = _answer(run, count, good=good, live=is_live(summary["state"]))
        values = _page_table(table) | {"figures": _figures(run)}
        return Page(answer, "plain", values, {"Sweep": sweep_text(run.config.experiment.sweep)})

    unreliable_hz = sorted({tuple(band) for each in calibrations.values() for band in each["unreliable_bands_hz"]})
    printout = replace(
        _printout(table),
        rows={"Unreliable": bands_text(unreliable_hz, most=4)} if unreliable_hz else {},
        detail_rows=quality_rows(calibrations.values()),
        doubts=["do not use the unreliable bands"] if unreliable_hz else [],
        next_command=f"cryocal export {{run}} --out export{' --stage calibrated' if calibrations and count else ''}",
    )
    return Results(summary, good, page, printout)


def compare_plainly(run: Series, summary: dict[str, Any]) -> Results:
    conditions = summary["conditions"]
    rows = [condition_cells(each) | row for each in conditions for row in each["summary"].get("table", ())]
    shown = [{"condition": each["text"]} | row for each in conditions for row in each["summary"].get("table", ())]

    def page() -> Page:
        answer = _answer(run, len(run.device_sweep_names), good=not summary["warnings"], live=is_live(summary["state"]))
        values: dict[str, Any] = _page_table(shown) | {"figures": []}
        return Page(answer, "series", values, {"Sweep": sweep_text(run.config.experiment.sweep)})

    return Results(summary, True, page, _printout(shown), rows)


def _printout(table: Sequence[Row]) -> Printout:
    """Return the first rows. The settings that all rows share are given once, below them."""
    if not table:
        return Printout()
    cells = _cells(table, len(table))
    shared = {
        key: cells[0][key]
        for key in ("device", "stage", "start_hz", "stop_hz", "power_dbm")
        if key in cells[0] and len(cells[0]) > 5 and all(row.get(key) == cells[0][key] for row in cells)
    }
    blocks: list[Block] = [
        [{key: text for key, text in row.items() if key not in shared} for row in cells[:_MOST_PRINTED]]
    ]
    if more := cells[_MOST_PRINTED:]:
        blocks.append(f"And {len(more)} more. --verbose lists them all.")
    if shared:
        blocks.append(f"In every row: {', '.join(f'{key} = {text}' for key, text in shared.items())}.")
    return Printout([*blocks, ""], details=[cells, ""])


def _traces(run: StoredRun, names: Sequence[str], problems: list[str]) -> Iterator[_Trace]:
    """Read one sweep at a time. What goes wrong with a sweep is added to `problems`, and costs no other sweep."""
    for name in names:
        try:
            sweep = run.sweep(name)
        except CryocalError as error:
            problems.append(f"{name} is left out: {error}")
            continue
        trace = _Trace(name, sweep, sweep.s, None)
        if run.planned[name].calibration is not None:
            try:
                corrected = run.uncertainty(name)
                trace = _Trace(name, sweep, corrected.s, corrected.radius())
            except CryocalError as error:
                problems.append(f"{name} is not corrected: {error}")
        yield trace


def _answer(run: StoredRun, count: int, *, good: bool, live: bool) -> Answer:
    if not count:
        return no_result("No device is measured.", live=live)
    devices = ", ".join(dict.fromkeys(run.paths[name] for name in run.device_sweep_names))
    stage = "raw" if run.config.calibration_method == "none" else "corrected"
    tone_is_good = good and not run.lost_sweep_names
    headline = counted(count, f"{stage} sweep" if good else "sweep")
    return result_answer("good" if tone_is_good else "doubt", headline, [f"Measured: {devices}."])


def _figures(run: StoredRun) -> list[Figure]:
    names = run.device_sweep_names
    magnitudes: list[tuple[str, Plot]] = []
    phases: list[tuple[str, Plot]] = []
    for trace in _traces(run, spread(names, _MOST_DRAWN) if names else [], []):
        frequency_hz, is_raw = trace.sweep.frequency_hz, trace.radius_95 is None
        bands_hz = [] if is_raw else run.calibration_of(trace.name).unreliable_bands_hz
        label = f"{run.paths[trace.name]}: {trace.name}, {'raw' if is_raw else 'corrected'}"
        measured = {name: trace_of(trace.s, name) for name in trace.sweep.parameters}
        for plots, title, values in (
            (magnitudes, "Magnitude (dB)", {name: decibels(s) for name, s in measured.items()}),
            (phases, "Phase (°)", {name: np.angle(s, deg=True) for name, s in measured.items()}),
        ):
            data = lines(frequency_hz, values, _POINTS_DRAWN)
            plots.append((label, band_plot(frequency_hz, data, title, bands_hz=bands_hz)))
    caption = f"Long sweeps are thinned to about {_POINTS_DRAWN} points."
    if run.config.calibration_method != "none":
        caption += " Unreliable bands are grey."
    if len(names) > _MOST_DRAWN:
        caption += f" The menu offers {_MOST_DRAWN} of the {len(names)} sweeps, evenly spread."
    return menu_figure("Magnitude", caption, "Sweep", magnitudes) + menu_figure("Phase", caption, "Sweep", phases)


def _median(values: Reals) -> float | None:
    finite = values[np.isfinite(values)]
    return float(np.median(finite)) if finite.size else None


def _plain_value(value: object) -> object:
    """Return a value that JSON can hold."""
    if value is None or isinstance(value, bool | np.bool_):
        return None if value is None else bool(value)
    if isinstance(value, Integral):
        return int(value)
    if isinstance(value, Real):
        return float(value) if math.isfinite(value) else None
    return str(value)


def _page_table(table: Sequence[Row]) -> dict[str, Any]:
    """Return a table and its caption for the page. An experiment's own table keeps its own headings."""
    if not table or not {"stage", "start_hz", "stop_hz"} <= table[0].keys() <= {*_HEADINGS, "start_hz", "stop_hz"}:
        return {"table": _cells(table, _MOST_SHOWN), "table_caption": ""}
    rows = [{**row, "band": bands_text([(row["start_hz"], row["stop_hz"])])} for row in table]
    keys = [key for key in _HEADINGS if any(key in row for row in rows)]
    caption = "Each value is the median over the band."
    if _RADII.keys() & keys:
        caption += " Unreliable bands are left out. The uncertainty is the radius of the 95% circle in S."
    named = [{_HEADINGS[key]: row.get(key) for key in keys} for row in rows]
    return {"table": _cells(named, _MOST_SHOWN), "table_caption": caption}


def _cells(table: Sequence[Row], most: int) -> list[dict[str, str]]:
    """Return the first rows as text."""

    def text(key: str, value: object) -> str:
        if isinstance(value, float):
            return f"{value:.13g}" if key.endswith("_hz") else f"{value:.4g}"
        return "" if value is None else str(value)

    cells = [{key: text(key, value) for key, value in row.items()} for row in table[:most]]
    if len(table) > most:
        cells.append({next(iter(table[0])): f"and {len(table) - most} more"})
    return cells
