"""Update a resonator's track from a new sweep, and decide whether to keep the sweep."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from cryocal.arrays import Complexes, Reals
from cryocal.errors import CryocalError
from cryocal.experiments.resonator.adaptive.stored import StoredSweeps
from cryocal.experiments.resonator.adaptive.track import Track
from cryocal.plans.steps import Measure
from cryocal.resonators import design
from cryocal.resonators.following import ReferenceFit, TrackingFit, follow
from cryocal.resonators.search import strongest_resonance
from cryocal.store.hdf5 import read_sweep
from cryocal.units import frequency_text

_MAX_RETRIES = 4

# These thresholds of χ² are low, because a false alarm only costs one sweep at higher power.
_LINE_CHANGE_CHI2, _REFERENCE_CHI2, _COUPLING_CHI2, _CERTAIN_CHI2 = 25.0, 18.0, 8.0, 40.0
_LEAST_MISMATCH = 1e-3
_LEAST_COUPLING_CHANGE = 0.01
_WORST_MISFIT = 0.15  # of the circle's radius
_CHANGE_PER_10_DB = 0.3  # of the internal loss, before a sweep has shown it
_MAX_SEARCHES = 2


@dataclass
class SweepReview:
    """The review of the sweep that was placed last. It changes the track."""

    track: Track
    step: Measure
    stored: StoredSweeps
    goal: float

    def update_track(self) -> None:
        track, step = self.track, self.step
        try:
            sweep = read_sweep(self.stored.folder.sweep_file(step.name))
        except CryocalError:  # an unreadable sweep is measured again at the end of the run
            self._keep()
            return
        track.took_s = sweep.info.duration_s
        track.spent_s += track.took_s
        if step.sweep and step.sweep.source_attenuation_db is None:
            self._note_range(sweep.info.settings.source_attenuation_db)
        if (segments := getattr(step.sweep, "segments", None)) and not _is_swept(sweep.frequency_hz, segments):
            track.has_segments = False
            track.warnings.append(
                "The analyser's driver has no segment sweep, so narrow even sweeps were taken. "
                "They need about four times as long."
            )
        if track.purpose in ("search", "plain"):
            self._review_uncalibrated(sweep.frequency_hz, self.stored.readout.trace(sweep.s))
        elif track.purpose != "arrival":
            try:
                self._review_corrected()
            except CryocalError:
                self._keep()
                track.next_purpose = "plain"

    @property
    def _power_dbm(self) -> float:
        assert self.step.sweep is not None
        return self.step.sweep.power_dbm

    def _note_range(self, range_db: float | None) -> None:
        if range_db is not None:
            track, level_dbm = self.track, self._power_dbm + range_db
            known_dbm = level_dbm if track.highest_level_dbm is None else track.highest_level_dbm
            track.range_db, track.highest_level_dbm = range_db, max(known_dbm, level_dbm)

    def _review_corrected(self) -> None:
        track, step = self.track, self.step
        data, reference = self.stored.corrected(step.name), self.stored.valid_reference(track, step)
        if track.purpose == "pin" or (track.purpose == "check" and reference is None):
            self._review_new_reference()
        elif track.purpose == "block" and (track.is_unpinned or track.is_own_reference or not track.stretch_start):
            alike = [name for name in track.kept if _are_alike(self.stored.step(name), step)]
            if self._set_reference([*alike, step.name], new_stretch=not track.is_own_reference):
                self._keep()
            else:
                self._mark_lost()
        elif reference is None:  # the standards were measured again just before it, or the analyser changed its range
            self._keep()
            track.next_purpose, track.suspect = "pin", step.name
        else:
            found = follow(reference, *data, track.fr_hz, track.linewidth_hz - reference.coupling_hz)
            if self._is_lost(found, reference, data[0]):
                self._mark_lost()
            elif track.purpose == "check":
                self._review_check(found, reference)
            else:
                self._review_tracking_fit(found, reference, len(data[0]))

    def _review_new_reference(self) -> None:
        track, before_hz, suspect = self.track, self.track.fr_hz, self.track.suspect
        is_found = self._set_reference([self.step.name], new_stretch=track.searches > 0)
        if not is_found or abs(track.fr_hz - before_hz) > track.linewidth_hz / 2:
            self._reject(suspect)
        track.suspect, track.searches = None, 0
        if not is_found:
            self._mark_lost()

    def _is_lost(self, found: TrackingFit, reference: ReferenceFit, frequency_hz: Reals) -> bool:
        track, linewidth_hz = self.track, found.internal_hz + reference.coupling_hz
        radius = self.stored.readout.depth * reference.coupling_hz / (2 * track.linewidth_hz)
        if not found.misfit < _WORST_MISFIT * radius:
            return True
        if found.surprise < _LINE_CHANGE_CHI2:
            return False
        if not hasattr(self.step.sweep, "segments"):
            return not _covers_resonance(frequency_hz, found.fr_hz, linewidth_hz)
        # A resonance that has left the span fits as a very wide line, with a large error in its width.
        is_plausible = 0.25 < linewidth_hz / track.linewidth_hz < (30 if found.err_hz < linewidth_hz / 5 else 4)
        return not (is_plausible and abs(found.fr_hz - track.fr_hz) < max(track.linewidth_hz, linewidth_hz / 2) / 2)

    def _disagrees_with_reference(self, found: TrackingFit, reference: ReferenceFit) -> bool:
        if found.strain < _REFERENCE_CHI2 and found.coupling_strain < _COUPLING_CHI2:
            return False
        steps = (self.step, self.stored.step(self.track.reference[0]))
        noises = [self.stored.calibration_noise(step, reference, found.fr_hz, found.internal_hz) for step in steps]
        return found.mismatch > _LEAST_MISMATCH + 2 * math.hypot(*noises, reference.coupling_error)

    def _review_tracking_fit(self, found: TrackingFit, reference: ReferenceFit, points: int) -> None:
        track, name = self.track, self.step.name
        is_even, disagrees = not hasattr(self.step.sweep, "segments"), self._disagrees_with_reference(found, reference)
        if is_even and (disagrees or reference.coupling_error > self.goal / 10):
            own = self.stored.reference([name])
            if own is not None and own.coupling_error < (self.goal / 3 if disagrees else reference.coupling_error):
                errors = math.hypot(own.coupling_error, reference.coupling_error)
                changed = abs(own.coupling_hz / reference.coupling_hz - 1) > _LEAST_COUPLING_CHANGE + 4 * errors
                self._set_reference([name], new_stretch=changed)
                self._keep()
                return

        def differs(fr_hz: float, err_hz: float) -> bool:
            """Whether the line moved by four standard deviations, and enough to broaden the averaged line."""
            apart_hz, internal_hz = abs(found.fr_hz - fr_hz), track.linewidth_hz - reference.coupling_hz
            widening = 4 * apart_hz**2 / track.linewidth_hz / internal_hz
            return apart_hz > 2 * math.hypot(found.err_hz, err_hz) and widening > self.goal / 2

        has_moved, last = differs(track.fr_hz, track.err_hz), track.last_seen
        is_smeared, moved_hz = bool(last and differs(*last)), found.fr_hz - (last or [0.0])[0]
        if has_moved and track.kept:  # a new grid keeps later blocks from being averaged with the earlier ones
            track.layout, track.even_hz = None, [float(round(hz + found.fr_hz - track.fr_hz)) for hz in track.even_hz]
        track.last_seen = [found.fr_hz, found.err_hz]
        self._update_estimates(found, reference, points, has_moved=has_moved)
        if is_smeared and track.purpose == "block" and track.retries < _MAX_RETRIES:
            track.retries += 1
            self._reject(name)
            self._warn(f"the resonance moved by {frequency_text(abs(moved_hz), 3)}, so {name} was measured again")
            return
        self._keep()
        if is_smeared and track.purpose == "block":
            self._warn("the resonance kept moving while it was averaged, so Qi may be too low")
        elif disagrees and track.retries < _MAX_RETRIES:
            track.retries += 1
            track.next_purpose, track.suspect, track.is_misfit_certain = "check", name, found.strain > _CERTAIN_CHI2

    def _update_estimates(self, found: TrackingFit, reference: ReferenceFit, points: int, *, has_moved: bool) -> None:
        track, internal_hz = self.track, self.track.linewidth_hz - reference.coupling_hz
        if track.known_at_dbm != self._power_dbm:
            step_db = abs((track.known_at_dbm or 0) - self._power_dbm)
            track.err_hz = math.hypot(track.err_hz, internal_hz * _CHANGE_PER_10_DB * max(step_db / 10, 1))
        has_changed = abs(found.internal_hz - internal_hz) > 3 * math.hypot(found.err_hz, track.err_hz)
        weight = 1.0 if has_changed else track.err_hz**2 / (track.err_hz**2 + found.err_hz**2)
        track.fr_hz += (found.fr_hz - track.fr_hz) * (1.0 if has_moved else weight)
        internal_hz = max(internal_hz + weight * (found.internal_hz - internal_hz), internal_hz / 10)
        track.linewidth_hz, track.err_hz = reference.coupling_hz + internal_hz, found.err_hz * math.sqrt(weight)
        track.known_at_dbm = self._power_dbm
        self._update_noise(found.variance, points, [self.step])

    def _update_noise(self, variance: float, points: int, steps: list[Measure]) -> None:
        """Pool the noise over the powers that agree, so that small residuals by chance do not end averaging early."""
        track, sweeps = self.track, [step.sweep for step in steps if step.sweep]
        noise_mw_s = (
            variance * sum(each.averages / each.if_bandwidth_hz for each in sweeps) * 10 ** (self._power_dbm / 10)
        )
        if not track.noise_points or abs(math.log(noise_mw_s / track.noise_mw_s)) > 3 * math.sqrt(
            1 / points + 1 / track.noise_points
        ):
            track.noise_points = 0
        track.noise_points += points
        track.noise_mw_s += (noise_mw_s - track.noise_mw_s) * points / track.noise_points

    def _set_reference(self, names: list[str], *, new_stretch: bool) -> bool:
        """Take the environment and Qc from these sweeps. Return False unless they hold the whole resonance."""
        track, before = self.track, self.stored.valid_reference(self.track, self.step)
        is_clearest = new_stretch or not track.clearest or track.clearest[0] in names
        if (reference := self.stored.reference(names, [] if is_clearest else track.clearest)) is None:
            return False
        found = reference.found
        if not _covers_resonance(found.trace.origin_hz + found.trace.offset_hz, found.fr_hz, found.linewidth_hz):
            return False
        if new_stretch and before is not None and not track.is_unpinned:
            change = reference.coupling_hz / before.coupling_hz
            if abs(change - 1) > 0.05 + 4 * math.hypot(reference.coupling_error, before.coupling_error):
                qc = found.fr_hz / reference.coupling_hz
                self._warn(f"Qc had changed from {qc * change:.3g} to {qc:.3g}, and was measured again")
        if is_clearest and not self.stored.readout.is_erm:
            track.clearest = names
        track.reference, track.stretch_start = (
            names,
            names[0] if new_stretch or not track.stretch_start else track.stretch_start,
        )
        track.fr_hz, track.known_at_dbm, track.err_hz = found.fr_hz, self._power_dbm, reference.internal_err_hz
        track.linewidth_hz = reference.coupling_hz + max(reference.internal_hz, reference.internal_err_hz)
        track.layout = track.last_seen = None
        variance = found.noise.white / reference.level**2
        self._update_noise(variance, len(found.trace.s), [self.stored.step(name) for name in names])
        return True

    def _review_check(self, found: TrackingFit, reference: ReferenceFit) -> None:
        track = self.track
        suspect, track.suspect = track.suspect, None
        if found.strain > _CERTAIN_CHI2 and self._disagrees_with_reference(found, reference):
            self._reject(suspect)
            if not self._set_reference([self.step.name], new_stretch=True):
                self._mark_lost()
            elif not track.warnings:
                self._warn("the background had changed, and was measured again")
        elif track.is_misfit_certain:
            self._reject(suspect)
            track.is_unpinned, track.wanted_dwell_s = True, 0.0
            self._warn("the line did not fit the environment and Qc of higher power, and was measured whole")

    def _review_uncalibrated(self, frequency_hz: Reals, s21: Complexes) -> None:
        track = self.track
        found = [
            each for each in strongest_resonance(frequency_hz, s21) if frequency_hz[0] < each.fr_hz < frequency_hz[-1]
        ]
        if track.purpose == "plain":
            self._keep()
            track.next_purpose = "plain"
        elif found:
            if abs(moved_hz := found[0].fr_hz - track.fr_hz) > track.linewidth_hz / 2:
                way = "up" if moved_hz > 0 else "down"
                self._warn(f"the resonance had moved {way} by {frequency_text(abs(moved_hz), 3)}, and was followed")
            track.next_purpose = "pin"
        elif track.searches < _MAX_SEARCHES:
            track.next_purpose = "search"
        else:
            self._warn(
                f"no resonance was found within {frequency_text(float(np.ptp(frequency_hz)) / 2, 3)} of its place"
            )
            track.next_purpose = "plain"
        if found and (
            track.purpose == "search" or _covers_resonance(frequency_hz, found[0].fr_hz, found[0].linewidth_hz)
        ):
            track.fr_hz, track.linewidth_hz = (
                found[0].fr_hz,
                max(found[0].linewidth_hz, float(np.diff(frequency_hz).min())),
            )

    def _mark_lost(self) -> None:
        track = self.track
        self._reject(self.step.name)
        self._reject(track.suspect)
        track.suspect = None
        track.retries += 2 if track.purpose == "pin" else 1
        track.next_purpose, track.searches = "search" if track.retries < _MAX_RETRIES else "plain", 0

    def _keep(self) -> None:
        if self.track.purpose in ("block", "plain"):
            self.track.kept = [*self.track.kept, self.step.name]
            self.track.dwell_s += _dwell_s(self.step)

    def _reject(self, name: str | None) -> None:
        """Leave a sweep out of the result. Its file stays on disk."""
        track = self.track
        if name in track.kept:
            track.kept = [each for each in track.kept if each != name]
            track.dwell_s -= _dwell_s(self.stored.step(name))
        if name:
            track.rejected.append(name)

    def _warn(self, text: str) -> None:
        sweep = self.stored.step(self.track.power_step).sweep
        assert sweep is not None
        self.track.warnings.append(f"At {sweep.power_dbm:g} dBm {text}.")


def _dwell_s(step: Measure) -> float:
    """Return the measuring time in one source direction."""
    assert step.sweep is not None
    return step.sweep.points * step.sweep.averages / step.sweep.if_bandwidth_hz


def _is_swept(frequency_hz: Reals, segments: design.Segments) -> bool:
    wanted_hz = design.grid_hz(segments)
    return frequency_hz.shape == wanted_hz.shape and bool(np.abs(frequency_hz - wanted_hz).max() <= 1)


def _are_alike(one: Measure, other: Measure) -> bool:
    def key(step: Measure) -> tuple[Any, ...]:
        return step.calibration, step.sweep and step.sweep.model_dump(exclude={"averages"})

    return key(one) == key(other)


def _covers_resonance(frequency_hz: Reals, fr_hz: float, linewidth_hz: float) -> bool:
    """Whether an even sweep holds the whole line, with points on it."""
    room_hz = min(fr_hz - frequency_hz[0], frequency_hz[-1] - fr_hz)
    return bool(room_hz > 0.5 * linewidth_hz and linewidth_hz > 1.5 * np.median(np.diff(frequency_hz)))
