"""The results of repeats: a row for each, a table of their scatter, and a plot against time."""

import math
import statistics
from typing import Any

from cryocal.experiments.resonator.fit_tables import best_q
from cryocal.experiments.resonator.run import ResonatorRun
from cryocal.report.content import Block
from cryocal.report.plots import FRAME, Figure, axis, line, menu_figure
from cryocal.resonators.power_sweep import PowerSweep
from cryocal.sweep import time_s
from cryocal.units import Z_95, duration_text

Row = dict[str, Any]


def timed_points(run: ResonatorRun, points: list[Row], repeat: int) -> list[Row]:
    """Add to each point when its first sweep began, and in a run with repeats which one it belongs to."""
    number = {"repeat": repeat} if run.settings.repeats else {}
    return [point | number | {"time": run.time_of(point["name"])} for point in points]


def repeat_rows(run: ResonatorRun, repeats: dict[int, PowerSweep]) -> list[Row]:
    return [row for number, sweep in repeats.items() for row in timed_points(run, sweep.summary()["points"], number)]


def _by_power(resonator: Row) -> dict[float, list[Row]]:
    """Return the good fits at each power that was repeated, in the order of time."""
    later = resonator.get("repeats", [])
    rows: dict[float, list[Row]] = {row["power_dbm"]: [] for row in later}
    for row in (*resonator["points"], *later):
        if row["power_dbm"] in rows and row["ok"]:
            rows[row["power_dbm"]].append(row)
    return {power_dbm: own for power_dbm, own in rows.items() if len(own) > 1}


def repeat_blocks(resonators: list[Row]) -> list[Block]:
    table = []
    for resonator in resonators:
        for power_dbm, rows in _by_power(resonator).items():
            key = best_q(rows)
            err = "qi_err_statistical" if key == "qi" else "ql_err"  # the calibration moves all repeats alike
            losses = [1 / row[key] for row in rows]
            loss, noise = (
                statistics.mean(losses),
                math.sqrt(statistics.mean((row[err] / row[key] ** 2) ** 2 for row in rows)),
            )
            table.append(
                {
                    "Resonator": resonator["name"],
                    "Source (dBm)": f"{power_dbm:g}",
                    "Repeats": str(len(rows)),
                    "Over": duration_text(time_s(rows[-1]["time"]) - time_s(rows[0]["time"])),
                    f"Mean {key.capitalize()}": f"{1 / loss:.4g}",
                    "Scatter": f"{100 * statistics.stdev(losses) / loss:.2g}%",
                    "Statistical error": f"{100 * noise / loss:.2g}%",
                }
            )
    legend = "Scatter and error are standard deviations of one repeat. Each repeat is a row of fits.csv."
    return ["", table, legend] if table else []


def repeat_figures(resonator: Row) -> list[Figure]:
    plots = []
    for power_dbm, rows in sorted(_by_power(resonator).items()):
        key = best_q(rows)
        trace = line(f"{power_dbm:g} dBm", 0) | {
            "mode": "markers",
            "x": [round((time_s(row["time"]) - time_s(rows[0]["time"])) / 3600, 4) for row in rows],
            "y": [row[key] for row in rows],
            "error_y": {"array": [Z_95 * (row[f"{key}_err"] or 0) for row in rows], "thickness": 1},
        }
        axes = {
            "xaxis": axis(f"Hours since {rows[0]['time'][:19]}"),
            "yaxis": axis(key.capitalize(), exponentformat="e"),
        }
        plots.append((f"{power_dbm:g} dBm", {"data": [trace], "layout": FRAME | axes}))
    return menu_figure("Repeats against time", "Bars are 95% intervals.", "Power at the analyser", plots)
