"""Following each resonator through the conditions of a series."""

from cryocal.experiments.resonator.fit_tables import fit_row
from cryocal.runs.series_results import Summary
from cryocal.units import frequency_text

_LARGEST_SHIFT = 0.02  # of fr, from one condition to the next
_UNMOVED = 1e-4  # of fr: two resonances that lie this close are surely the same


def tracks_of(conditions: list[Summary]) -> tuple[list[Summary], list[str]]:
    """Return the points of each resonator through the series, and warnings where a match is in doubt.

    Names cannot be used for this, because a resonator's number changes wherever one below it was missed.
    """
    tracks: list[Summary] = []
    warnings: list[str] = []
    for condition in conditions:
        found = [each for each in condition["summary"]["resonators"] if each["fr_hz"]]
        for device in dict.fromkeys(each["device"] for each in found):
            own = [each for each in found if each["device"] == device]
            known = sorted((track for track in tracks if track["device"] == device), key=lambda track: track["fr_hz"])
            matches, doubt = _matched(own, known)
            if doubt:
                warnings.append(f"At {condition['text']}, on {device}, {doubt}.")
            for each, track in zip(own, matches, strict=True):
                if track is None:
                    is_taken = any(other["name"] == each["name"] for other in tracks)
                    name = f"{condition['name']}_{each['name']}" if is_taken else each["name"]
                    tracks.append(track := {"name": name, "device": device, "points": []})
                track["fr_hz"] = each["fr_hz"]
                place = {key: condition[key] for key in ("target_k", "value")} | {"condition": condition["number"]}
                place |= {key: value for key, value in each.items() if key.startswith("qi_one_photon")}
                if condition.get("attenuator_db") is not None:
                    place["attenuator_db"] = condition["attenuator_db"]
                # A sweep's own temperature may be the configuration's, where the thermometer gave none.
                track["points"] += [
                    place | fit_row(point) | {"temperature_k": condition["temperature_k"]} for point in each["points"]
                ]
    return tracks, warnings


def _matched(found: list[Summary], known: list[Summary]) -> tuple[list[Summary | None], str | None]:
    """Return the known track of each resonance that was found, and any doubt about that."""

    def shift(one: Summary, other: Summary) -> float:
        return abs(float(one["fr_hz"] / other["fr_hz"]) - 1)

    def nearest(to: Summary, among: list[Summary]) -> Summary | None:
        near = (each for each in among if shift(each, to) < _LARGEST_SHIFT)
        return min(near, key=lambda each: shift(each, to), default=None)

    pairs = ((each, nearest(each, known)) for each in found)
    matches = [track if track and nearest(track, found) is each else None for each, track in pairs]
    if not known or all(matches):
        return matches, None
    # If all have moved by more than half their spacing, only their order can tell which is which.
    if len(found) == len(known) and all(
        shift(each, in_order) < _LARGEST_SHIFT and (near is None or near is in_order or shift(each, near) > _UNMOVED)
        for each, in_order, near in zip(found, known, matches, strict=True)
    ):
        return list(known), "the resonances have moved by more than half their spacing, and are matched by their order"
    new = ", ".join(frequency_text(each["fr_hz"], 7) for each, track in zip(found, matches, strict=True) if not track)
    return matches, f"no earlier resonance lies near {new}, so a new track begins there"
