"""Following resonators from one condition to the next."""

from cryocal.experiments.resonator.tracks import tracks_of


def last_ghz(*found_ghz):
    """Return the last frequency of each track, by its name, and the warnings."""
    conditions = []
    for number, frequencies in enumerate(found_ghz, 1):
        resonators = [
            {"name": f"r{index}", "device": "chip", "fr_hz": ghz * 1e9, "points": []}
            for index, ghz in enumerate(frequencies, 1)
        ]
        place = {"number": number, "name": f"c{number}", "text": f"{number} K", "target_k": number, "value": None}
        conditions.append(place | {"summary": {"resonators": resonators}})
    tracks, warnings = tracks_of(conditions)
    return {track["name"]: round(track["fr_hz"] / 1e9, 6) for track in tracks}, warnings


def test_equal_counts_are_not_joined_across_a_gigahertz():
    tracks, (warning,) = last_ghz([5, 6, 7], [6, 7, 7.5])
    assert tracks == {"r1": 5, "r2": 6, "r3": 7, "c2_r3": 7.5}
    assert "7.5 GHz" in warning


def test_close_resonators_that_have_not_moved_keep_their_tracks():
    tracks, (_,) = last_ghz([5, 5.01, 5.02], [5.01, 5.02, 5.03])
    assert tracks == {"r1": 5, "r2": 5.01, "r3": 5.02, "c2_r3": 5.03}


def test_small_shifts_and_a_missed_resonator_need_no_warning():
    assert last_ghz([5, 6, 7], [5.999, 6.999], [4.998, 5.998, 6.998]) == ({"r1": 4.998, "r2": 5.998, "r3": 6.998}, [])
