"""Summaries of fits, flattened into tables."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from cryocal.files.tables_out import csv_text
from cryocal.resonators.tls_points import flag_in

_NESTED = ("alternative", "other_resonances_hz")
_BESIDE = ("qc", "qc_err", "qi", "qi_err", "qi_low", "qi_high", "loss", "loss_err", "phi_rad")


def fit_row(fit: Mapping[str, Any]) -> dict[str, Any]:
    row = {key: value for key, value in fit.items() if key not in ("erm", "warnings", "notes", *_NESTED)}
    row |= {f"alternative_{key}": (fit["alternative"] or {}).get(key) for key in ("mode", "qi", "qc")}
    for key, value in (fit["erm"] or {}).items():
        row |= {f"{key}_{name}": value[name] for name in _BESIDE} if isinstance(value, dict) else {key: value}
    return row | {"warnings": fit["warnings"]}


def best_q(fits: Iterable[Mapping[str, Any]]) -> str:
    """Return the key of the Q to show: "qi", or "ql" if the fits are of a transmission with no thru to compare."""
    return "ql" if any(fit["ok"] and fit["qi"] is None for fit in fits) else "qi"


def all_points(resonator: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Return a resonator's points, followed by those of its repeats."""
    return [*resonator["points"], *resonator.get("repeats", ())]


def sweep_tables(resonators: list[dict[str, Any]], labels: Mapping[str, object]) -> dict[str, str]:
    """Return the text of two files by name: one has a row for each sweep, the other a row for each TLS fit."""
    fits, models = [], []
    for resonator in resonators:
        named = {"resonator": resonator["name"], **{key: resonator[key] for key in ("device",) if key in resonator}}
        fits += [named | dict(labels) | fit_row(point) for point in all_points(resonator)]
        for key in ("tls", "hanger_tls"):
            if resonator[key] is not None:
                mode = "hanger" if key == "hanger_tls" else resonator["points"][0]["mode"]
                first = {name: resonator[name] for name in resonator if key == "tls" and "one_photon" in name}
                models.append(
                    named | dict(labels) | {"fr_hz": resonator["fr_hz"], "mode": mode} | first | resonator[key]
                )
        if resonator["tls"] is None:
            without = {"fr_hz": resonator["fr_hz"], "ok": False, "warnings": resonator["warnings"]}
            models.append(named | dict(labels) | without)
    return {"fits.csv": csv_text(fits), "tls.csv": csv_text(models)}


def sweep_warnings(resonators: list[dict[str, Any]]) -> list[str]:
    """Return each distinct warning once, with the name of what it concerns."""
    places: dict[str, list[str]] = {}
    for resonator in resonators:
        for warning in resonator["warnings"] + (resonator["tls"] or {"warnings": []})["warnings"]:
            places.setdefault(warning, []).append(resonator["name"])
        for point in all_points(resonator):
            for warning in point["warnings"]:
                places.setdefault(warning, []).append(f"{resonator['name']} at {point['power_dbm']:g} dBm")
    texts = []
    for warning, names in places.items():
        more = f" and {len(names) - 3} more" if len(names) > 3 else ""
        texts.append(f"{', '.join(names[:3])}{more}: {warning}")
    return texts


def all_fitted(resonators: list[dict[str, Any]]) -> bool:
    return bool(resonators) and all(
        each["points"] and all(point["ok"] for point in all_points(each)) for each in resonators
    )


def lowest_trusted(points: Sequence[Mapping[str, Any]]) -> list[Mapping[str, Any]]:
    """Return the fits at the lowest power that has a trusted one. If none is trusted, any that worked will do."""
    fitted = [point for point in points if point["ok"]]
    trusted = [point for point in fitted if not point["left_out"] and not flag_in(point["warnings"])] or fitted
    return [point for point in trusted if point["power_dbm"] == min(each["power_dbm"] for each in trusted)]
