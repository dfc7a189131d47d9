"""The sweeps and calibrations that a run has stored so far."""

from dataclasses import dataclass, field

import numpy as np

from cryocal.arrays import Complexes, Reals
from cryocal.calibration.interpolation import InterpolatedCorrection
from cryocal.config.root import Config
from cryocal.errors import CryocalError
from cryocal.experiments.resonator.adaptive.plan import generation_of
from cryocal.experiments.resonator.adaptive.track import Track
from cryocal.experiments.resonator.settings import ResonatorSettings
from cryocal.plans.keys import CalibrationKey
from cryocal.plans.steps import Measure, Plan
from cryocal.resonators.following import ReferenceFit, reference_from
from cryocal.resonators.model import Model
from cryocal.runs.calibration import for_way, read_calibration
from cryocal.store.folder import RunFolder
from cryocal.store.sweeps import read_run_sweep


@dataclass
class StoredSweeps:
    """Reads a run's sweeps and calibrations. Slow results are cached, which changes no decision."""

    settings: ResonatorSettings
    config: Config
    folder: RunFolder
    plan: Plan = field(default_factory=lambda: Plan([]))
    _calibrations: dict[CalibrationKey, InterpolatedCorrection] = field(default_factory=dict)
    _references: dict[tuple[str, ...], ReferenceFit] = field(default_factory=dict)

    def step(self, name: str) -> Measure:
        return next(step for step in self.plan.steps if isinstance(step, Measure) and step.name == name)

    def calibration(self, key: CalibrationKey | None) -> InterpolatedCorrection:
        assert key is not None
        if key not in self._calibrations:
            solved = read_calibration(self.folder, self.plan, key, self.config)
            calibration = InterpolatedCorrection(for_way(solved, self.folder, self.config, key.way))
            calibration.terms_at(calibration.frequency_hz[:1])  # raises if it cannot be interpolated
            self._calibrations[key] = calibration
        return self._calibrations[key]

    def corrected(self, *names: str) -> tuple[Reals, Complexes]:
        """Return the calibrated mean of sweeps that share a frequency grid."""
        steps = [self.step(name) for name in names]
        sweeps = [read_run_sweep(self.folder, name) for name in names]
        raw = np.average(
            [each.s for each in sweeps], axis=0, weights=[step.sweep.averages for step in steps if step.sweep]
        )
        return self.calibration(steps[-1].calibration).usable(sweeps[-1].frequency_hz, raw, names[-1])

    def reference(self, names: list[str]) -> ReferenceFit | None:
        if names and (key := tuple(names)) not in self._references:
            model = Model("erm", sloping_background=self.settings.fit.sloping_background)
            try:
                found = reference_from(*self.corrected(*names), model)
            except CryocalError:
                return None
            if found is not None:
                self._references[key] = found
        return self._references.get(tuple(names))

    def valid_reference(self, track: Track, step: Measure) -> ReferenceFit | None:
        """Return the track's reference fit, or None after a recalibration, which has different errors."""
        if not track.reference or generation_of(self.step(track.reference[0])) != generation_of(step):
            return None
        return self.reference(track.reference)

    def calibration_noise(self, step: Measure, reference: ReferenceFit, fr_hz: float, internal_hz: float) -> float:
        return self.calibration(step.calibration).noise(fr_hz, reference.on_resonance(internal_hz))
