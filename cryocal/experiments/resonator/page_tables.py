"""Resonator fits as tables for a page. Each cell stands under its heading's key, so rows of different kinds agree."""

from collections.abc import Mapping, Sequence
from typing import Any

from cryocal.experiments.resonator.answers import power_text
from cryocal.experiments.resonator.fit_tables import best_q, lowest_trusted
from cryocal.experiments.resonator.printout import fit_cells, one_photon_text, resonator_label
from cryocal.report.text import distinct_parts
from cryocal.units import frequency_text, with_interval

Summary = Mapping[str, Any]
Row = dict[str, str]


def resonator_tables(resonators: Sequence[Summary]) -> dict[str, Any]:
    """Return the values that the macros `overview` and `details` need."""
    return {
        "overview": [_overview_row(each) for each in resonators],
        "tls": [row for each in resonators for row in _tls_rows(each)],
        "labels": {each["name"]: resonator_label(each) for each in resonators},
        "powers": {each["name"]: [_point_row(point) for point in each["points"]] for each in resonators},
    }


def file_rows(fits: Sequence[Summary]) -> list[Row]:
    rows = []
    for name, fit in zip(distinct_parts(fit["file"] for fit in fits), fits, strict=True):
        fr = frequency_text(fit["fr_hz"], 9) if fit["fr_hz"] else ""
        rows.append({"File": name, "Qi": "", "fr": fr, "Mode": fit["mode"]} | _fit_row(fit))
    return rows


def _overview_row(resonator: Summary) -> Row:
    points = resonator["points"]
    row = {"Resonator": resonator_label(resonator), "Qi at one photon": one_photon_text(resonator) or "unknown"}
    if lowest := lowest_trusted(points):
        key, first = best_q(points), lowest[0]
        text, values = with_interval(first[key], first[f"{key}_err"]), [point[key] for point in lowest]
        if len(lowest) > 1:
            text = f"{min(values):.3g} to {max(values):.3g}, in {len(lowest)} repeats"
        row |= {f"{key.capitalize()} at the lowest trusted power": text, "That power": power_text(first)}
        row["Qc"] = with_interval(first["qc"], first["qc_err"])
    return row | {"Fitted": f"{sum(point['ok'] for point in points)} of {len(points)}", "Name": resonator["name"]}


def _tls_rows(resonator: Summary) -> list[Row]:
    if resonator["tls"] is None:
        return []
    # The label is that of the sweeps in the TLS fit. One that failed may have been fitted in another mode.
    modes = [point["mode"] for point in resonator["points"] if point["ok"] and not point["left_out"]]
    rows, mode = [], " and ".join(dict.fromkeys(modes)).replace("erm", "ERM")
    for name, tls in ((mode, resonator["tls"]), ("hanger, for comparison", resonator["hanger_tls"])):
        if tls and tls["ok"]:
            rows.append(
                {
                    "Resonator": resonator_label(resonator),
                    "F δ0": with_interval(tls["f_delta_0"], tls["f_delta_0_err"]),
                    "Fit": name,
                    "nc": f"{tls['n_c']:.3g} ({tls['n_c_low']:.3g} to {tls['n_c_high']:.3g})",
                    "β": with_interval(tls["beta"], tls["beta_err"]),
                    "Q_other": with_interval(tls["q_other"], tls["q_other_err"]) or "not resolved",
                }
            )
    return rows


def _point_row(point: Summary) -> Row:
    row = {
        "Source (dBm)": _number(point["power_dbm"], "g"),
        "Qi": "",
        "Photons": _number(point["photons"], ".3g"),
        "Chip (dBm)": _number(point["chip_power_dbm"], "g"),
        "Mode": point["mode"],
    }
    return row | _fit_row(point) | {"Left out of the TLS fit": point["left_out"] or ""}


def _fit_row(fit: Summary) -> Row:
    row = {"Ql": with_interval(fit["ql"], fit["ql_err"])} | fit_cells(fit)
    if erm := fit["erm"]:
        row["Qi from det S"] = with_interval(erm["det"]["qi"], erm["det"]["qi_err"])
        row["μ (dB)"] = _number(erm["mu_db"], ".1f")
    return row | {"SNR": _number(fit["snr"], ".3g")}


def _number(value: float | None, form: str) -> str:
    return "" if value is None else format(value, form)
