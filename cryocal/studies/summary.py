"""The summary of a study: its JSON, and its warnings with each said once."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

from cryocal.offline.inputs import shared_notes
from cryocal.report.content import counted
from cryocal.resonators.tls import NO_Q_OTHER
from cryocal.studies.resonator import Resonator
from cryocal.studies.sample import Sample
from cryocal.version import __version__

Summary = dict[str, Any]

_MOST_NAMED = 3
_DEALT_WITH = "The background is not flat, and was fitted"
_FIGURES = re.compile(r"[-+]?\d[\d.e+-]*")
_LISTS = ("failed", "unfitted", "misplaced", "skipped")


def summary_of(
    samples: Sequence[Sample], resonators: Sequence[Resonator], choices: list[str], more: list[str]
) -> Summary:
    """Return all results. `warnings` are what may make one of them wrong; each resonator has its details."""
    own = [resonator.summary() for resonator in resonators]
    summary: Summary = {
        "resonators": own,
        "tracks": _tracks(own),
        "samples": [
            {"name": each.name, "path": str(each.path), "simulated": each.is_simulated, "resonators": len(each.tracks)}
            for each in samples
        ],
        "simulated": any(each.is_simulated for each in samples),
        "cryocal_version": __version__,
        "choices": [*choices, *(text for each in samples for text in each.choices)],
        "excluded": [{"sample": each.name, "file": name} for each in samples for name in each.excluded],
    }
    for key in _LISTS:
        summary[key] = [
            {"sample": each.name, "file": name, "reason": reason}
            for each in samples
            for name, reason in getattr(each, key).items()
        ]
    summary["notes"] = shared_notes({name: notes for each in samples for name, notes in each.notes.items()})
    warnings = list(more)
    for sample in samples:
        where = f"{sample.name}: " if len(samples) > 1 else ""
        warnings += [where + text for text in _sample_warnings(sample)]
    return summary | {"warnings": list(dict.fromkeys(warnings + _resonator_warnings(own, len(samples) > 1)))}


def _tracks(resonators: list[Summary]) -> list[Summary]:
    """Return the resonators that were seen in several cooldowns."""
    by_name: dict[str, list[Summary]] = {}
    keys = ("sample", "fr_hz", "qi_one_photon", "qi_one_photon_err")
    for each in resonators:
        by_name.setdefault(each["name"], []).append({key: each[key] for key in keys})
    return [{"name": name, "cooldowns": own} for name, own in by_name.items() if len(own) > 1]


def _sample_warnings(sample: Sample) -> Iterator[str]:
    if not sample.tracks:
        yield "No resonator was found."
    for reasons in (list(sample.failed.values()), list(sample.unfitted.values())):
        yield from reasons[:_MOST_NAMED]
        if len(reasons) > _MOST_NAMED:
            yield f"{len(reasons) - _MOST_NAMED} more sweeps could not be used. The report lists them."
    names: dict[str, list[str]] = {}
    for name, reason in sample.misplaced.items():
        names.setdefault(reason, []).append(name.rpartition("/")[2])
    for reason, own in names.items():
        yield f"{counted(len(own), 'file')} in the wrong place, such as {own[0]}. {reason}"
    yield from sample.warnings


def _resonator_warnings(resonators: list[Summary], names_sample: bool) -> list[str]:
    """Join the warnings that differ only in their figures. Those of points that were left out are not repeated."""
    places: dict[str, tuple[str, dict[str, None]]] = {}

    def add(texts: list[str], place: str) -> None:
        for text in texts:
            places.setdefault(_FIGURES.sub("", text), (text, {}))[1][place] = None

    for each in resonators:
        name = f"{each['sample']} {each['name']}" if names_sample else each["name"]
        thermal, tls = each.get("thermal") or {}, each["tls"] or {}
        add(each["warnings"] + thermal.get("warnings", []), name)
        is_series = len({point["power_dbm"] for point in each["points"]}) == 1
        if not (is_series and (thermal or each["time_series"])):
            add(
                [text for text in tls.get("warnings", []) if text != NO_Q_OTHER and not text.startswith("Left out")],
                name,
            )
        for point in each["points"]:
            if not point["left_out"] and point["ok"]:
                own = [text for text in point["warnings"] if text not in each["warnings"] and _DEALT_WITH not in text]
                add(own, f"{name} at {point['name'].rpartition('/')[2]}")
    texts = []
    for text, where in places.values():
        first, *others = where
        texts.append(f"{first}: {text}" + (f" Likewise {_named(others)}." if others else ""))
    return texts


def _named(places: list[str]) -> str:
    return ", ".join(places) if len(", ".join(places)) < 40 else f"{len(places)} more"
