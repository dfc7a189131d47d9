"""Resonator fits as tables for the terminal."""

import re
from collections.abc import Iterable, Mapping
from pathlib import PurePath
from typing import Any

from cryocal.experiments.resonator.fit_tables import best_q, lowest_trusted
from cryocal.report.content import Block
from cryocal.units import Z_95, frequency_text, with_interval

_INTERVAL = "± is the 95% interval."
_MOST_FITS, _LONGEST_NAME = 30, 24
_MAIN_COLUMNS = ("File", "Mode", "fr", "Qi", "Qc", "Ql", "Fano range of Qi", "Qi if otherwise", "Kerr shift")


def brief_fit_blocks(fits: list[dict[str, Any]]) -> list[Block]:
    """Return the main columns for the first files. Ql is shown only where there is no Qi."""
    shown, rows = fits[:_MOST_FITS], []
    names = _short_names([fit["file"] for fit in shown])
    for fit, row in zip(shown, _fit_rows(shown), strict=True):
        row["File"] = names[fit["file"]]
        row["Ql"] = row["Ql"] if fit["qi"] is None else ""
        rows.append({key: row[key] for key in _MAIN_COLUMNS})
    more = []
    if others := fits[_MOST_FITS:]:
        failed = sum(not fit["ok"] for fit in others)
        more = [f"There are {len(others)} more, of which {failed} failed. --verbose lists them all."]
    return [rows, *more, " ".join([_INTERVAL, *_mode_choices(fits)])]


def _short_names(files: list[str]) -> dict[str, str]:
    """Return names that tell the files apart. Long ones lose the beginning and the end that they all share."""
    names = {file: PurePath(file).name for file in files}
    if len(set(names.values())) < len(names):
        names = {file: file for file in files}
    if len(names) < 2 or max(map(len, names.values())) <= _LONGEST_NAME:
        return names
    words = {file: re.findall(r"[^_/\\ ]*[_/\\ ]?", name)[:-1] for file, name in names.items()}
    spare = min(map(len, words.values())) - 1
    head = next((at for at in range(spare) if len({each[at] for each in words.values()}) > 1), spare)
    spare -= head
    tail = next((at for at in range(spare) if len({each[-1 - at] for each in words.values()}) > 1), spare)
    before, after = ("..." if count else "" for count in (head, tail))
    return {file: before + "".join(each[head : len(each) - tail]) + after for file, each in words.items()}


def brief_resonator_blocks(resonators: list[dict[str, Any]]) -> list[Block]:
    """Return a row for each resonator: Qi at one photon, or else the fit at the lowest trusted power."""
    if not resonators:
        return ["No resonator is measured."]
    rows = []
    for each in resonators:
        row = {"Resonator": resonator_label(each), "Qi at one photon": one_photon_text(each)}
        row |= dict.fromkeys(("Qi at low power", "Ql at low power", "Qi if otherwise", "Fano range of Qi", "Qc"), "")
        if fitted := [point for point in each["points"] if point["ok"]]:
            lowest = lowest_trusted(fitted)[0]
            if not each["qi_one_photon"]:
                key = best_q([lowest])
                text = f"{with_interval(lowest[key], lowest[f'{key}_err'])} at {lowest['power_dbm']:g} dBm"
                row[f"{key.capitalize()} at low power"] = text
                further = _further_cells(lowest)
                row |= {label: further[label] for label in ("Qi if otherwise", "Fano range of Qi")}
            elif lowest["alternative"]:
                row["Qi if otherwise"] = f"{_further_cells(lowest)['Qi if otherwise']}, at {lowest['power_dbm']:g} dBm"
            if with_qc := [point for point in fitted if point["qc"] and point["qc_err"]]:
                best = min(with_qc, key=lambda point: point["qc_err"] / point["qc"])
                row["Qc"] = with_interval(best["qc"], best["qc_err"])
        rows.append(row | {"Fits": f"{len(fitted)} of {len(each['points'])}", "Name in files": each["name"]})
    points = [point for each in resonators for point in each["points"]]
    return [rows, " ".join([_INTERVAL, "Qc is from the most precise sweep.", *_mode_choices(points)])]


def fit_blocks(fits: list[dict[str, Any]]) -> list[Block]:
    return [_fit_rows(fits), _legend(fits)]


def _fit_rows(fits: list[dict[str, Any]]) -> list[dict[str, str]]:
    rows = []
    for fit in fits:
        mu_db = (fit["erm"] or {}).get("mu_db")
        rows.append(
            {
                "File": fit["file"],
                "Mode": fit["mode"] if fit["mode_reason"] else "",
                "fr": "" if fit["fr_hz"] is None else frequency_text(fit["fr_hz"], 9),
                "Ql": with_interval(fit["ql"], fit["ql_err"]),
                **fit_cells(fit),
                "μ (dB)": "" if mu_db is None else f"{mu_db:.1f}",
                "SNR": "" if fit["snr"] is None else f"{fit['snr']:.3g}",
            }
        )
    return rows


def resonator_blocks(resonators: list[dict[str, Any]]) -> list[Block]:
    blocks: list[Block] = []
    if any(each["qi_one_photon"] for each in resonators):
        blocks += [[_one_photon_cells(each) for each in resonators], ""]
    for resonator in resonators:
        points, fr_hz = resonator["points"], resonator["fr_hz"]
        heading = [resonator["name"], resonator.get("device"), fr_hz and frequency_text(fr_hz, 9)]
        if points and (mu_db := (points[0]["erm"] or {}).get("mu_db")) is not None:
            heading.append(f"μ = {mu_db:.1f} dB")
        blocks += [", ".join(filter(None, heading)), [_point_cells(point) for point in points]]
        for label, tls in (("TLS", resonator["tls"]), ("TLS as hanger", resonator["hanger_tls"])):
            if tls and tls["ok"]:
                blocks.append(
                    f"{label}: F δ0 = {with_interval(tls['f_delta_0'], tls['f_delta_0_err'])}, "
                    f"nc = {tls['n_c']:.3g} ({tls['n_c_low']:.3g} to {tls['n_c_high']:.3g}), "
                    f"β = {with_interval(tls['beta'], tls['beta_err'])}, "
                    f"Q_other = {with_interval(tls['q_other'], tls['q_other_err']) or 'not resolved'}"
                )
        blocks.append("")
    if resonators:
        legend = _legend(point for each in resonators for point in each["points"])
        if any(each["hanger_tls"] for each in resonators):
            legend += " The error ratio is the hanger's over the ERM's, from noise alone."
        blocks.append(legend)
    return blocks


def resonator_label(resonator: Mapping[str, Any]) -> str:
    """Return what people call a resonator: its chip, where that is known, and its frequency."""
    chip = resonator.get("device") or resonator.get("sample")
    place = frequency_text(resonator["fr_hz"], 6) if resonator["fr_hz"] else resonator["name"]
    return f"{chip}, {place}" if chip else str(place)


def one_photon_text(resonator: Mapping[str, Any]) -> str:
    """Return Qi at one photon with its 95% interval, and say if it is extrapolated."""
    text = with_interval(resonator["qi_one_photon"], resonator["qi_one_photon_err"])
    return f"{text}, extrapolated" if text and resonator["qi_one_photon_extrapolated"] else text


def _one_photon_cells(resonator: dict[str, Any]) -> dict[str, str]:
    return {
        "Resonator": resonator["name"],
        "Qi at one photon": one_photon_text(resonator) or "unknown",
        "fr": frequency_text(resonator["fr_hz"], 7) if resonator["fr_hz"] else "",
    }


def _legend(fits: Iterable[dict[str, Any]]) -> str:
    fits, sentences = list(fits), [_INTERVAL]
    if any(fit["qi_err_calibration"] for fit in fits):
        sentences.append("That of Qi is made of a statistical part and one from calibration.")
    if any(fit["qi_err_misfit"] for fit in fits):
        sentences.append("Noise and Misfit are the parts of the statistical error of Qi.")
    return " ".join([*sentences, *_mode_choices(fits)])


def _mode_choices(fits: Iterable[dict[str, Any]]) -> list[str]:
    choices = (f"Took a {fit['mode']} where {fit['mode_reason']}." for fit in fits if fit["mode_reason"])
    return list(dict.fromkeys(choices))


def _point_cells(point: dict[str, Any]) -> dict[str, str]:
    return {
        "Source (dBm)": f"{point['power_dbm']:g}",
        "Chip (dBm)": "" if point["chip_power_dbm"] is None else f"{point['chip_power_dbm']:g}",
        "Photons": "" if point["photons"] is None else f"{point['photons']:.3g}",
        **fit_cells(point),
        "Left out of the TLS fit": point["left_out"] or "",
    }


def fit_cells(fit: Mapping[str, Any]) -> dict[str, str]:
    cells = {
        "Qc": with_interval(fit["qc"], fit["qc_err"]),
        "Qi": with_interval(fit["qi"], fit["qi_err"]) or _no_qi(fit),
    }
    for part in ("statistical", "calibration"):
        cells[part.capitalize()] = (
            _percent(Z_95 * fit[f"qi_err_{part}"] / fit["qi"]) if fit["qi_err_calibration"] else ""
        )
    cells |= _further_cells(fit)
    if (erm := fit["erm"]) is None:
        return cells | {"φ (rad)": "" if fit["phi_rad"] is None else f"{fit['phi_rad']:+.3f}"}
    return cells | {
        "Qi as hanger": with_interval(erm["hanger"]["qi"], erm["hanger"]["qi_err"]),
        "Error ratio": "" if erm["error_ratio"] is None else f"{erm['error_ratio']:.2f}",
    }


def _no_qi(fit: Mapping[str, Any]) -> str:
    return "unknown" if fit["ok"] else "failed"


def _further_cells(fit: Mapping[str, Any]) -> dict[str, str]:
    """Return the cells that only some fits have. A column with no entry is not shown."""
    cells = dict.fromkeys(("Noise", "Misfit", "Fano range of Qi", "Qi if otherwise", "Kerr shift"), "")
    if fit["qi_err_misfit"]:
        cells |= {part.capitalize(): _percent(Z_95 * fit[f"qi_err_{part}"] / fit["qi"]) for part in ("noise", "misfit")}
    if fit["qi_fano_low"]:
        high = f"{fit['qi_fano_high']:.3g}" if fit["qi_fano_high"] else "∞"
        cells["Fano range of Qi"] = f"{fit['qi_fano_low']:.3g} to {high}"
    if other := fit["alternative"]:
        cells["Qi if otherwise"] = f"{other['qi']:.3g} as {other['mode']}"
    if fit["kerr_shift_hz"] is not None:
        cells["Kerr shift"] = f"{with_interval(fit['kerr_shift_hz'], fit['kerr_shift_err_hz'])} Hz"
    return cells


def _percent(share: float) -> str:
    return f"±{float(f'{100 * share:.2g}'):g}%"
