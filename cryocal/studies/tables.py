"""The tables of a study: rows for CSV and pandas, and LaTeX for a paper."""

import math
import re
from typing import Any

from cryocal.experiments.resonator.fit_tables import fit_row
from cryocal.studies.summary import Summary

Row = dict[str, Any]

_FIRST = ("qi_one_photon", "qi_one_photon_err", "qi_one_photon_low", "qi_one_photon_high", "qi_one_photon_extrapolated")
_TLS = ("f_delta_0", "n_c", "beta", "loss_other")
_THERMAL = {"f_delta_0": "f_delta_0_shift", "tc_k": "tc_k", "kinetic_fraction": "kinetic_fraction"}
_ESCAPES = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # after the end of a row, these two would be read as part of it
    "*": "{*}",
    "\N{MICRO SIGN}": r"$\mu$",
    "\N{MINUS SIGN}": "$-$",
}
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi "
    "_ pi rho varsigma sigma tau upsilon phi chi psi omega"
)
_ESCAPES |= {chr(0x3B1 + at): f"$\\{name}$" for at, name in enumerate(_GREEK.split()) if name != "_"}
_ESCAPES |= {"\N{GREEK CAPITAL LETTER OMEGA}": r"$\Omega$", "\N{GREEK CAPITAL LETTER DELTA}": r"$\Delta$"}


def _names(resonator: Summary) -> Row:
    return {"sample": resonator["sample"], "resonator": resonator["name"], "label": resonator["label"]}


def resonator_rows(summary: Summary) -> list[Row]:
    """Return one row for each resonator of each sample."""
    rows = []
    for each in summary["resonators"]:
        tls, thermal = each["tls"] or {}, each.get("thermal") or {}
        row = _names(each) | {key: each[key] for key in ("fr_hz", *_FIRST, "qc", "qc_err", "temperature_k")}
        row |= {key + end: tls.get(key + end) for key in _TLS for end in ("", "_err")}
        row |= {key: tls.get(key) for key in ("n_c_low", "n_c_high", "loss_offset", "error_floor")}
        if any("thermal" in other for other in summary["resonators"]):
            row |= {name + end: thermal.get(key + end) for key, name in _THERMAL.items() for end in ("", "_err")}
        if any(other["time_series"] for other in summary["resonators"]):
            longest: Row = max(each["time_series"], key=lambda series: series["count"], default={})
            row |= {f"series_{key}": longest.get(key) for key in ("power_dbm", "count", "qi_mean", "qi_std")}
        row |= {
            "sweeps": len(each["points"]),
            "sweeps_left_out": sum(bool(point["left_out"]) for point in each["points"]),
            "attenuation_db": each["attenuation_db"],
            "simulated": summary["simulated"],
            "warnings": " ".join(each["warnings"] + tls.get("warnings", []) + thermal.get("warnings", [])),
        }
        rows.append(row)
    return rows


def point_rows(summary: Summary) -> list[Row]:
    """Return one row for each sweep, at every temperature."""
    return [
        _names(each) | fit_row(point) | {"warnings": " ".join(point["warnings"])}
        for each in summary["resonators"]
        for sweep in each.get("temperatures", [each])
        for point in sweep["points"]
    ]


def escaped(text: str) -> str:
    """Return a user's text so that LaTeX prints it, and executes none of it."""
    return "".join(
        _ESCAPES.get(character, character) for character in " ".join(re.sub(r"[\x00-\x1f]", " ", text).split())
    )


def concise(value: float | None, err: float | None, unit: float = 1.0) -> str:
    """Write a value with its standard error in the last digits, as in 6.86(24)."""
    if value is None:
        return "--"
    value, err = value / unit, (err or 0.0) / unit
    if not err:
        return f"{value:.3g}"
    decimals = max(1 - math.floor(math.log10(float(f"{err:.2g}"))), 0)
    digits = f"{err:.{decimals}f}" if err >= 1 else str(round(err * 10**decimals))
    return f"{value:.{decimals}f}({digits})"


def _critical(row: Row) -> str:
    if row["n_c"] is None:
        return "--"
    value, low, high = (float(f"{row[key]:.2g}") for key in ("n_c", "n_c_low", "n_c_high"))
    return f"{value:g}" if low == high else f"{value:g} [{low:g}, {high:g}]"


def latex_table(summary: Summary) -> str:
    rows = resonator_rows(summary)
    known = [row["qi_one_photon"] for row in rows if row["qi_one_photon"]]
    power = math.floor(math.log10(sorted(known)[len(known) // 2])) if known else 5
    columns: dict[str, list[str]] = {}
    if len({row["sample"] for row in rows}) > 1:
        columns["Sample"] = [escaped(row["sample"]) for row in rows]
    columns["Resonator"] = [escaped(row["label"] or row["resonator"]) for row in rows]
    texts = len(columns)
    columns["$f_r$ (GHz)"] = [f"{row['fr_hz'] / 1e9:.4f}" for row in rows]
    columns[rf"$Q_i(\bar n{{=}}1)/10^{{{power}}}$"] = [
        concise(row["qi_one_photon"], row["qi_one_photon_err"], 10**power) + _marks(row) for row in rows
    ]
    for heading, key, unit in (
        (f"$Q_c/10^{{{power}}}$", "qc", 10**power),
        (r"$F\delta_0/10^{-6}$", "f_delta_0", 1e-6),
        ("$n_c$", "n_c", 1),
        (r"$\beta$", "beta", 1),
        (r"$\delta_\mathrm{other}/10^{-6}$", "loss_other", 1e-6),
        (r"$F\delta_0^\mathrm{shift}/10^{-6}$", "f_delta_0_shift", 1e-6),
        ("$T_c$ (K)", "tc_k", 1),
        (r"$\alpha$", "kinetic_fraction", 1),
    ):
        if any(row.get(key) is not None for row in rows):
            columns[heading] = [
                _critical(row) if key == "n_c" else concise(row[key], row[f"{key}_err"], unit) for row in rows
            ]
    caption = "Resonator parameters. Parentheses give one standard deviation in the last digits"
    caption += r", and brackets a 95\% interval." if "$n_c$" in columns else "."
    if any(row["qi_one_photon_extrapolated"] for row in rows):
        caption += r" $^\dagger$Extrapolated."
    if any(row["loss_offset"] for row in rows):
        caption += r" $^\ddagger$Too high, since the loss has a negative offset."
    if summary["simulated"]:
        caption += " The data are simulated."
    lines = [
        r"\begin{table*}",
        r"\centering",
        rf"\caption{{{caption}}}",
        rf"\begin{{tabular}}{{{'l' * texts}{'c' * (len(columns) - texts)}}}",
        r"\hline\hline",
        " & ".join(columns) + r" \\",
        r"\hline",
        *(" & ".join(cells) + r" \\" for cells in zip(*columns.values(), strict=True)),
        r"\hline\hline",
        r"\end{tabular}",
        r"\end{table*}",
    ]
    return "\n".join(lines) + "\n"


def _marks(row: Row) -> str:
    marks = [
        mark for key, mark in (("qi_one_photon_extrapolated", r"\dagger"), ("loss_offset", r"\ddagger")) if row[key]
    ]
    return f"$^{{{''.join(marks)}}}$" if marks else ""
