"""The lines of a bench that measures S21 alone: attenuators, an amplifier, standing waves and box modes.

Ripple and box modes multiply the signal between the chip and the amplifier. No signal leaks past the chip.
"""

import numpy as np

from cryocal.arrays import Complexes, Reals
from cryocal.config.simulator import FeedlineConfig

_STANDING_WAVES = 3
_ROUND_TRIPS_S = (2e-9, 20e-9)
_BOX_QS = (100, 3000)
_LINE_DELAY_S = 40e-9
_BOX_MARGIN_HZ = 100e6


class Feedline:
    def __init__(
        self, config: FeedlineConfig, rng: np.random.Generator, gain_db: float, band_hz: tuple[float, float]
    ) -> None:
        """`gain_db` is the net gain of both lines. The box modes lie in and around `band_hz`."""
        self._gain = 10 ** (gain_db / 20)
        self._round_trips_s = rng.uniform(*_ROUND_TRIPS_S, _STANDING_WAVES)
        # A standing wave 1 / (1 - r e^jθ) ripples by (1 + r) / (1 - r) from peak to trough.
        ratios = 10 ** (config.ripple_db * rng.dirichlet([3] * _STANDING_WAVES) / 20)
        self._reflections = (ratios - 1) / (ratios + 1) * np.exp(2j * np.pi * rng.random(_STANDING_WAVES))
        self.box_modes_hz = rng.uniform(band_hz[0] - _BOX_MARGIN_HZ, band_hz[1] + _BOX_MARGIN_HZ, config.box_modes)
        self._box_qs = np.exp(rng.uniform(np.log(_BOX_QS[0]), np.log(_BOX_QS[1]), config.box_modes))
        self._box_depths = rng.uniform(0.3, 0.8, config.box_modes) * np.exp(
            1j * rng.uniform(-0.5, 0.5, config.box_modes)
        )

    def transmission(self, frequency_hz: Reals) -> Complexes:
        column_hz = frequency_hz[:, None]
        ripple = 1 / (1 - self._reflections * np.exp(-2j * np.pi * column_hz * self._round_trips_s))
        box = 1 - self._box_depths / (1 + 2j * self._box_qs * (column_hz / self.box_modes_hz - 1))
        delay = np.exp(-2j * np.pi * frequency_hz * _LINE_DELAY_S)
        passed: Complexes = self._gain * delay * ripple.prod(axis=1) * box.prod(axis=1)
        return passed
