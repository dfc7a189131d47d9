"""The quality of calibrations in words, for the terminal, the report and the comments of files."""

import statistics
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from cryocal.units import bands_text

Range = Mapping[str, float]

_SCATTER_FROM = {
    "redundancy": "from the standards' disagreement",
    "definitions": "rough, as there is one line",
    "user": "as given",
    "verification": "from the verification",
}
MAIN_ROWS = ("Reference", "Moved", "Unreliable")
"""The rows of `calibration_rows` that say what the data mean and where they hold. The others are details."""
EXAMPLES = {"match": "S11 of a match", "short": "S11 of a short", "thru": "S21 of a thru"}


def quality_rows(calibrations: Iterable[Mapping[str, Any]]) -> dict[str, str]:
    """Return table rows for the summaries of one or more calibrations. A row without a value is left out."""
    qualities = [calibration["quality"] for calibration in calibrations]

    def ranges(key: str) -> list[Range]:
        return [quality[key] for quality in qualities if quality.get(key)]

    rows = {"Phase margin": _text(ranges("margin_deg"), "{:.0f}°", min)}
    if not (radii := [quality["uncertainty_95"] for quality in qualities if quality["uncertainty_95"]]):
        return {name: text for name, text in rows.items() if text}
    origins = dict.fromkeys(_SCATTER_FROM[each["scatter_from"]] for each in qualities if each["scatter_from"])
    kinds = [kind for kind in ("mismatch", "transmission", "gain") if ranges(f"{kind}_scatter")]
    scatters = [f"{_median(ranges(f'{kind}_scatter')):.2g} in {kind}" for kind in kinds]
    one_line = "not known, as there is one line" if ranges("margin_deg") else ""
    rows |= {
        "Lines differ": _text(ranges("line_disagreement")) or one_line,
        "Standards differ": _text(ranges("standard_disagreement")),
        "Nonreciprocity": _text(ranges("nonreciprocity")),
        "Excess gain": _text(ranges("excess_gain")),
        "Noise": _text(ranges("noise")),
        "Ways differ": f"{', '.join(scatters)}; {' or '.join(origins)}" if scatters else "",
    }
    for key, name in EXAMPLES.items():
        text = _text([each[key] for each in radii if each.get(key)], "±{:.2g}")
        rows[f"{key.capitalize()}, 95%"] = text and f"{text} in {name}"
    return {name: text for name, text in rows.items() if text}


def uncertainty_sentences(qualities: Iterable[Mapping[str, Any]]) -> list[str]:
    """Return one sentence on the typical uncertainty, or none if no frequency is reliable."""
    radii = [quality["uncertainty_95"] for quality in qualities if quality["uncertainty_95"]]
    short, thru = ([each[key] for each in radii if each.get(key)] for key in ("short", "thru"))
    if not (short and thru):
        name, found = ("a full reflection", short) if short else ("a thru", thru)
        return [f"At 95%, {name} is typically within {_median(found):.2g}."] if found else []
    return [
        f"At 95%, a full reflection is typically within {_median(short):.2g}, and a thru within {_median(thru):.2g}."
    ]


def _median(ranges: Sequence[Range]) -> float:
    return statistics.median(each["median"] for each in ranges)


def _text(ranges: Sequence[Range], form: str = "{:.2g}", worst: Callable[[list[float]], float] = max) -> str:
    if not ranges:
        return ""
    return f"{form.format(_median(ranges))} (worst {form.format(worst([each['worst'] for each in ranges]))})"


def calibration_rows(calibration: dict[str, Any]) -> dict[str, str]:
    rows = {"Reference": "plane at the middle of the thru, impedance of the lines"}
    if not calibration["line_bands_hz"]:
        rows["Reference"] = "that of the standards' definitions"
    if not {"S11", "S22"} & set(calibration["parameters"]):
        rows["Reference"] = "the thru; mismatch is neither corrected nor counted in the uncertainty"
    if "warm_interpolated" in calibration:
        rows["Reference"] = "that of the warm measurements"
        if calibration["warm_interpolated"]:
            rows["Reference"] += ", which were interpolated"
    if fixtures := calibration.get("fixtures"):
        rows["Moved"] = " ".join(fixtures)
    if len(calibration["parameters"]) == 4 and calibration.get("needs_switch_terms", True):
        rows["Switch terms"] = "applied" if calibration["switch_terms"] else "none"
    if "thru_delay_s" in calibration:
        rows["Thru's delay"] = f"{calibration['thru_delay_s'] * 1e12:.1f} ps"
    for number, bands_hz in enumerate(calibration["line_bands_hz"], 1):
        rows[f"Line {number} carries"] = bands_text(bands_hz, most=4)
    if calibration["eps_eff"] is not None:
        rows["Permittivity"] = f"{calibration['eps_eff']:.3f}"
    return rows | {"Unreliable": bands_text(calibration["unreliable_bands_hz"])} | quality_rows([calibration])
