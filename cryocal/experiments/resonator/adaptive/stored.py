"""The sweeps and calibrations that a run has stored so far."""

from collections.abc import Sequence

import numpy as np

from cryocal.arrays import Complexes, Reals
from cryocal.calibration.interpolation import InterpolatedCorrection
from cryocal.config.root import Config
from cryocal.errors import CryocalError
from cryocal.experiments.resonator.adaptive.history import PlanHistory
from cryocal.experiments.resonator.adaptive.plan import generation_of
from cryocal.experiments.resonator.adaptive.track import Track
from cryocal.experiments.resonator.readout import Readout
from cryocal.plans.keys import CalibrationKey
from cryocal.plans.steps import Measure, Plan
from cryocal.resonators.following import ReferenceFit, reference_from, reference_of_trace
from cryocal.resonators.model import Model
from cryocal.runs.calibration import for_way, read_calibration
from cryocal.store.folder import RunFolder
from cryocal.store.sweeps import read_run_sweep


class StoredSweeps:
    """Reads a run's sweeps and calibrations. Slow results are cached, which changes no decision.

    A single trace is judged raw, so no calibration is solved for it.
    """

    def __init__(self, config: Config, folder: RunFolder) -> None:
        self.config, self.folder, self.readout = config, folder, Readout.of(config)
        self.history = PlanHistory()
        self._calibrations: dict[CalibrationKey, InterpolatedCorrection] = {}
        self._references: dict[tuple[tuple[str, ...], ...], ReferenceFit] = {}
        self._ranges_db: dict[str, float | None] = {}

    @property
    def plan(self) -> Plan:
        return self.history.plan

    def step(self, name: str) -> Measure:
        return self.history.sweeps[name]

    def range_db(self, name: str) -> float | None:
        """Return the setting of the source attenuator in a stored sweep, as the analyser reported it."""
        if name not in self._ranges_db:
            self._ranges_db[name] = read_run_sweep(self.folder, name).info.settings.source_attenuation_db
        return self._ranges_db[name]

    def calibration(self, key: CalibrationKey | None) -> InterpolatedCorrection:
        assert key is not None
        if key not in self._calibrations:
            solved = read_calibration(self.folder, self.plan, key, self.config)
            calibration = InterpolatedCorrection(for_way(solved, self.folder, self.config, key.way))
            calibration.terms_at(calibration.frequency_hz[:1])  # raises if it cannot be interpolated
            self._calibrations[key] = calibration
        return self._calibrations[key]

    def corrected(self, *names: str) -> tuple[Reals, Complexes]:
        """Return the mean of sweeps that share a frequency grid: the calibrated two-port, or the raw trace."""
        steps = [self.step(name) for name in names]
        sweeps = [read_run_sweep(self.folder, name) for name in names]
        raw = np.average(
            [each.s for each in sweeps], axis=0, weights=[step.sweep.averages for step in steps if step.sweep]
        )
        if not self.readout.is_erm:
            is_finite = np.isfinite(trace := self.readout.trace(raw))
            return sweeps[-1].frequency_hz[is_finite], trace[is_finite]
        return self.calibration(steps[-1].calibration).usable(sweeps[-1].frequency_hz, raw, names[-1])

    def reference(self, names: list[str], clearest: Sequence[str] = ()) -> ReferenceFit | None:
        """Return the fit of the mean of these sweeps. A single trace takes Qc and φ from the `clearest` too."""
        key = (tuple(names), () if set(names) & set(clearest) else tuple(clearest))
        if names and key not in self._references:
            try:
                data = self.corrected(*names)
            except CryocalError:
                return None
            if self.readout.is_erm:
                found = reference_from(*data, Model("erm", self.readout.settings.fit.sloping_background))
            else:
                found = reference_of_trace(*data, Model(self.readout.mode, True), self.reference(list(key[1])))
            if found is not None:
                self._references[key] = found
        return self._references.get(key)

    def valid_reference(self, track: Track, step: Measure) -> ReferenceFit | None:
        """Return the track's reference fit. It is None after a recalibration, and for raw data in another range."""
        if not track.reference or generation_of(self.step(track.reference[0])) != generation_of(step):
            return None
        if not self.readout.is_erm and step.sweep is not None:
            range_db = track.range_db if step.sweep.source_attenuation_db is None else step.sweep.source_attenuation_db
            if range_db is not None and self.range_db(track.reference[0]) not in (None, range_db):
                return None
        return self.reference(track.reference, track.clearest)

    def calibration_noise(self, step: Measure, reference: ReferenceFit, fr_hz: float, internal_hz: float) -> float:
        if not self.readout.is_erm:
            return 0.0
        return self.calibration(step.calibration).noise(fr_hz, reference.on_resonance(internal_hz))
