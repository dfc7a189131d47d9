"""The results at each condition of a series, side by side."""

import json
import math
from collections.abc import Sequence
from typing import Any

from cryocal.analysis.fit_tables import fit_row
from cryocal.analysis.series import Series
from cryocal.disk import make_folder, write_whole
from cryocal.files.tables_out import csv_text

Summary = dict[str, Any]

_KEYS = ("number", "name", "text", "target_k", "value", "power_dbm", "temperature_k", "temperature_range_k")


def series_summary(run: Series, summaries: Sequence[Summary]) -> Summary:
    """`summaries` are those of `run.conditions`. Writes nothing."""
    summary, conditions = run.common_summary(), []
    places: dict[str, list[str]] = {}
    for condition, own in zip(run.conditions, summaries, strict=True):
        conditions.append({key: getattr(condition, key) for key in _KEYS} | {"summary": own})
        for warning in own["warnings"]:
            places.setdefault(warning, []).append(condition.text)
    for warning, texts in places.items():
        where = (
            "every condition"
            if len(texts) == len(conditions) > 1
            else "; ".join(texts[:3]) + "; ..." * (len(texts) > 3)
        )
        summary["warnings"].append(f"At {where}: {warning}")
    summary["warnings"] += _moving(conditions, run.manifest["settings"]["recovery"]["max_temperature_change_k"])
    return summary | {"conditions": conditions, "tracks": _tracks(conditions)}


def _moving(conditions: list[Summary], limit_k: float) -> list[str]:
    return [
        f"At {each['text']}, the temperature ranged from {span_k[0]:.4g} to {span_k[1]:.4g} K over its standards "
        "and sweeps, so the cables may have drifted from their calibration."
        for each in conditions
        if (span_k := each["temperature_range_k"]) and span_k[1] - span_k[0] > limit_k
    ]


def _tracks(conditions: list[Summary]) -> list[Summary]:
    """Each resonator through the series. Its number on the chip changes wherever one below it was missed."""
    tracks: list[Summary] = []
    for condition in conditions:
        found = [each for each in condition["summary"].get("resonators", ()) if each["fr_hz"]]
        for device in dict.fromkeys(each["device"] for each in found):
            own = [each for each in found if each["device"] == device]
            known = sorted((track for track in tracks if track["device"] == device), key=lambda track: track["fr_hz"])
            for each, track in zip(own, _matched(own, known), strict=True):
                if track is None:
                    taken = any(other["name"] == each["name"] for other in tracks)
                    name = f"{condition['name']}_" * taken + each["name"]
                    tracks.append(track := {"name": name, "device": device, "points": []})
                track["fr_hz"] = each["fr_hz"]
                place = {key: condition[key] for key in ("target_k", "value")} | {"condition": condition["number"]}
                # A sweep's own temperature may be the configuration's, where the thermometer gave none.
                track["points"] += [
                    place | fit_row(point) | {"temperature_k": condition["temperature_k"]} for point in each["points"]
                ]
    return tracks


def _matched(found: list[Summary], known: list[Summary]) -> list[Summary | None]:
    """In order if all are there, however far they have moved. Otherwise, those that are each other's nearest."""
    if len(found) == len(known):
        return list(known)

    def nearest(to: Summary, among: list[Summary]) -> Summary | None:
        return min(among, key=lambda each: math.fabs(each["fr_hz"] - to["fr_hz"]), default=None)

    pairs = ((each, nearest(each, known)) for each in found)
    return [track if track and nearest(track, found) is each else None for each, track in pairs]


def write_series_results(run: Series, summary: Summary) -> None:
    labels = {"simulated": summary["simulated"]}
    if summary["kind"] == "resonator":
        rows = [
            {"resonator": track["name"], "device": track["device"]} | labels | point
            for track in summary["tracks"]
            for point in track["points"]
        ]
    else:
        rows = [labels | _cavity_row(each) for each in summary["conditions"]]
    make_folder(run.results_path)
    write_whole(run.results_path / "series.csv", csv_text(rows), sync=False)
    write_whole(run.results_path / "summary.json", json.dumps(summary, indent=1), sync=False)


def _cavity_row(condition: Summary) -> Summary:
    own = condition["summary"]
    row = {"condition": condition["number"]}
    row |= {key: condition[key] for key in ("target_k", "temperature_k", "value", "power_dbm")}
    row |= {"realizations": own["realizations"]}
    row |= {key: (own["statistics"] or {}).get(key) for key in ("alpha", "alpha_err", "ok")}
    return row | {"warnings": own["warnings"]}
