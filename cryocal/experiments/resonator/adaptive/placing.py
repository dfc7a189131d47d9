"""The settings of each kind of sweep, placed on a resonator as it is now known."""

import math
from dataclasses import dataclass
from typing import Any

from cryocal.arrays import Reals
from cryocal.config.experiment import SegmentSweep, SweepConfig
from cryocal.experiments.resonator.adaptive.plan import averages_for, widened
from cryocal.experiments.resonator.adaptive.rationing import TimeAllowance
from cryocal.experiments.resonator.adaptive.stored import StoredSweeps
from cryocal.experiments.resonator.adaptive.track import Track
from cryocal.experiments.resonator.settings import PowerSweepConfig
from cryocal.experiments.resonator.spans import NARROWEST_SPAN_HZ
from cryocal.plans.cost import sweep_s
from cryocal.plans.keys import CalibrationKey
from cryocal.resonators import design

_FOCUSED_POINTS = 201
_SEARCH_POINTS_PER_LINEWIDTH = 5
_MOST_SEARCH_POINTS = 8001
_SEARCH_CHI2 = 300.0
_REFERENCE_TIME_FACTOR = 15 * 3**2  # a free fit needs about 15 times as long, and aims at a third of the error
_MAX_REFERENCE_SHARES = 4
_OFF_RESONANCE = 0.8  # of the points of an even sweep


@dataclass
class SweepDesigner:
    settings: PowerSweepConfig
    stored: StoredSweeps
    track: Track
    allowance: TimeAllowance
    planned: SweepConfig
    key: CalibrationKey | None

    @property
    def is_in_band(self) -> bool:
        """Whether the resonance lies within the band of its calibration. Raises if that cannot be used."""
        (low_hz, high_hz), track = self._band_hz, self.track
        reach_hz = 1.05 * design.REACH_LINEWIDTHS * track.linewidth_hz + NARROWEST_SPAN_HZ / 2
        return low_hz < track.fr_hz - reach_hz and track.fr_hz + reach_hz < high_hz

    def even(self, *, in_band: bool = True) -> SweepConfig:
        """Return one pass of an evenly spaced sweep. The span is kept for as long as it suits the resonance."""
        track = self.track
        wanted_hz = max(self.settings.linewidths * track.linewidth_hz, NARROWEST_SPAN_HZ)
        start_hz, stop_hz = track.even_hz
        is_centred = abs(track.fr_hz - (start_hz + stop_hz) / 2) < wanted_hz / 10
        if not (is_centred and 0.5 < (stop_hz - start_hz) / wanted_hz < 2):
            start_hz, stop_hz = track.even_hz = [float(round(track.fr_hz + side * wanted_hz / 2)) for side in (-1, 1)]
        if in_band:
            start_hz, stop_hz = max(start_hz, self._band_hz[0]), min(stop_hz, self._band_hz[1])
        return self.planned.model_copy(update={"start_hz": start_hz, "stop_hz": stop_hz, "averages": 1})

    def plain(self, *, in_band: bool = True) -> SweepConfig:
        """Return an evenly spaced sweep, averaged as it would be without `adaptive`, as far as time allows."""
        return self._averaged(self.even(in_band=in_band), self.settings.averages(self.planned.power_dbm), share=1)

    def focused(self, dwell_s: float) -> SweepConfig:
        """Return one pass of a focused sweep. The blocks of one power share their points, so they can be averaged."""
        track, readings = self.track, max(dwell_s * self.planned.if_bandwidth_hz, 1)
        centre_hz, width_hz, _ = track.layout or (0, 0, 0)
        suits = abs(track.fr_hz - centre_hz) < track.linewidth_hz / 8 and 1 / 3 < width_hz / track.linewidth_hz < 3
        if not (track.layout and track.kept and suits):
            most = min(_FOCUSED_POINTS, design.most_points(track.linewidth_hz))
            points = max(math.ceil(readings / math.ceil(readings / most)), design.FEWEST_POINTS)
            track.layout = [track.fr_hz, track.linewidth_hz, points]
        fr_hz, linewidth_hz, points = track.layout[0], track.layout[1], int(track.layout[2])
        segments = design.focused(fr_hz, linewidth_hz, points)
        grid = {"start_hz": segments[0][0], "stop_hz": segments[-1][1], "points": points, "averages": 1}
        values: dict[str, Any] = self.planned.model_dump() | grid
        return SegmentSweep.model_construct(**values, segments=segments)

    def focused_hz(self) -> Reals:
        """The points that this analyser would sweep."""
        segments = design.focused(self.track.fr_hz, self.track.linewidth_hz, _FOCUSED_POINTS)
        whole = ((segments[0][0], segments[-1][1], _FOCUSED_POINTS),)
        return design.grid_hz(segments if self.track.has_segments else whole)

    def reference_sweep(self, *, gain_alone: bool = False) -> SweepConfig:
        """Return a sweep of the whole resonance at the range's highest power, to measure the environment and Qc."""
        top_dbm, allowance = self._standard.power_dbm, self.allowance
        once, passes = self.even().model_copy(update={"power_dbm": top_dbm}), float(self.settings.averages(top_dbm))
        if self.track.need_mw_s:
            goal = allowance.goal
            wanted_s = _REFERENCE_TIME_FACTOR * allowance.sharing.need_s(self.track.need_mw_s, top_dbm) / goal**2
            passes = min(wanted_s, _MAX_REFERENCE_SHARES * allowance.share_s(goal)) / sweep_s(once)
        if gain_alone:
            passes = self._gain_dwell_s(top_dbm) * once.if_bandwidth_hz / once.points
        once = once.model_copy(update={"source_attenuation_db": self._standard.source_attenuation_db})
        return self._averaged(once, passes, share=1 / 3)

    def _gain_dwell_s(self, top_dbm: float) -> float:
        """Return the time that measures a range's gain well enough for the weakest sweep in that range.

        A relative error of the gain changes 1/Qi by κ/κc times as much. The share of the variance that it may take
        is the one that makes the two sweeps together shortest.
        """
        track, planned, reference = self.track, self.planned, self.stored.reference(self.track.clearest)
        later = (step.sweep for step in self.allowance.own_later_steps)
        alike = [each for each in later if each and each.source_attenuation_db == planned.source_attenuation_db]
        lowest_dbm = (
            min(each.power_dbm for each in (planned, *alike)) if self.stored.readout.attenuator else planned.power_dbm
        )
        share = min(math.sqrt(0.3 * 10 ** ((lowest_dbm - top_dbm) / 10)), 0.4)
        leverage = max(track.linewidth_hz / reference.coupling_hz if reference else 0.0, 2.5)
        variance_s = track.noise_mw_s / 10 ** (top_dbm / 10) / _OFF_RESONANCE
        return variance_s * leverage**2 / (share * self.allowance.goal**2)

    def search(self, neighbours_hz: list[float]) -> SweepConfig:
        """Return a sweep that searches for a lost resonance.

        The first is as wide as the calibration and the next ten times wider. Both stop half way to any neighbour.
        """
        track, standard = self.track, self._standard
        reach_hz = min((standard.stop_hz - standard.start_hz) / 2 * 10 ** (track.searches - 1), track.fr_hz / 10)
        middles_hz = [(hz + track.fr_hz) / 2 for hz in neighbours_hz]
        start_hz = max([track.fr_hz - reach_hz, *(hz for hz in middles_hz if hz < track.fr_hz)])
        stop_hz = min([track.fr_hz + reach_hz, *(hz for hz in middles_hz if hz > track.fr_hz)])
        stop_hz = max(stop_hz, start_hz + NARROWEST_SPAN_HZ)
        wanted = round(_SEARCH_POINTS_PER_LINEWIDTH * (stop_hz - start_hz) / track.linewidth_hz)
        grid = {"start_hz": float(round(start_hz)), "stop_hz": float(round(stop_hz)), "averages": 1}
        once = standard.model_copy(update=grid | {"points": min(max(wanted, _FOCUSED_POINTS), _MOST_SEARCH_POINTS)})
        passes = float(self.settings.averages(standard.power_dbm))
        if (reference := self.stored.reference(track.reference, track.clearest)) is not None:
            variance = track.noise_mw_s * standard.if_bandwidth_hz / 10 ** (standard.power_dbm / 10)
            depth = reference.coupling_hz / track.linewidth_hz
            passes = _SEARCH_CHI2 * variance / depth**2 / _SEARCH_POINTS_PER_LINEWIDTH
        return self._averaged(once, passes, share=1 / 3)

    def on_standards_grid(self) -> SweepConfig:
        standard = self._standard
        averages = min(standard.averages, 2 * self.settings.averages(standard.power_dbm) - 1)
        return standard.model_copy(update={"averages": averages})

    def _averaged(self, once: SweepConfig, passes: float, *, share: float) -> SweepConfig:
        """Set the number of averages, using at most `share` of the time that is left."""
        return once.model_copy(
            update={"averages": averages_for(min(passes, share * self.allowance.left_s // sweep_s(once)))}
        )

    @property
    def _band_hz(self) -> tuple[float, float]:
        if not self.stored.readout.is_erm:
            return self._standard.band_hz if self.key else (0.0, math.inf)
        frequency_hz = self.stored.calibration(self.key).frequency_hz
        return float(math.ceil(frequency_hz[0])), float(math.floor(frequency_hz[-1]))

    @property
    def _standard(self) -> SweepConfig:
        """The sweep of this range's standards, or of those that it would have. It has the most power of the range."""
        if self.key is not None:
            return next(step.sweep for _, step in self.stored.plan.standards[self.key] if step.sweep)
        track, attenuator, power_dbm = self.track, self.stored.readout.attenuator, self.planned.power_dbm
        range_db = self.planned.source_attenuation_db if attenuator else track.range_db
        level_dbm = attenuator.highest_level_dbm if attenuator else track.highest_level_dbm
        top_dbm = power_dbm if track.highest_dbm is None else track.highest_dbm
        if range_db is not None and level_dbm is not None:
            top_dbm = max(min(level_dbm - range_db, top_dbm), power_dbm)
        # An analyser that never attenuated may have no attenuator to set.
        held_db = range_db if attenuator or range_db else None
        return widened(self.planned).changed(power_dbm=top_dbm, source_attenuation_db=held_db)
