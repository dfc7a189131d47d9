"""Qi at a mean photon number of one, the figure by which resonators are compared."""

import math
from dataclasses import dataclass, replace

import numpy as np

from cryocal.resonators.tls_solver import LossCurve
from cryocal.units import Z_95

_NEAR_ONE = 1.5  # a sweep within this factor of one photon counts as measured there
_STEEPEST = 0.5  # d ln(loss) / d ln(n) of TLS that are saturated


@dataclass(frozen=True)
class OnePhoton:
    """The loss at one photon with its 95% interval, and the range of photon numbers that it was found from."""

    loss: float = math.nan
    loss_low: float = math.nan
    loss_high: float = math.nan
    lowest_photons: float = math.nan
    highest_photons: float = math.nan

    @property
    def qi(self) -> float:
        return 1 / self.loss if self.loss > 0 else math.nan

    @property
    def qi_err(self) -> float:
        """One standard deviation, from the longer side of the interval of the loss."""
        return max(self.loss - self.loss_low, self.loss_high - self.loss) / Z_95 * self.qi**2

    @property
    def is_extrapolated(self) -> bool:
        return self.loss > 0 and not self.lowest_photons / _NEAR_ONE <= 1 <= self.highest_photons * _NEAR_ONE

    def widened(self, variance: float) -> "OnePhoton":
        """Return a copy with a further variance of the loss."""
        ends = (self.loss_low, self.loss_high)
        below, above = (math.sqrt(max((end - self.loss) ** 2 + Z_95**2 * variance, 0.0)) for end in ends)
        return replace(self, loss_low=self.loss - below, loss_high=self.loss + above)

    def warnings(self) -> list[str]:
        if not self.is_extrapolated:
            return []
        nearest = self.lowest_photons if self.lowest_photons > 1 else self.highest_photons
        return [f"Qi at one photon is extrapolated: the nearest sweep that was used has {nearest:.2g} photons."]

    def summary(self) -> dict[str, float | bool | None]:
        """Return the keys that a resonator's results begin with. An upper end of None is infinite."""
        is_known = math.isfinite(self.qi + self.qi_err)
        return {
            "qi_one_photon": self.qi if is_known else None,
            "qi_one_photon_err": self.qi_err if is_known else None,
            "qi_one_photon_low": 1 / self.loss_high if is_known else None,
            "qi_one_photon_high": 1 / self.loss_low if is_known and self.loss_low > 0 else None,
            "qi_one_photon_extrapolated": self.is_extrapolated,
        }


def between_points(curve: LossCurve, attenuation_err_db: float) -> OnePhoton:
    """Interpolate between the sweeps on both sides of one photon, or take one that is near it. This needs no model."""
    if not len(log_photons := np.log(curve.photons)):
        return OnePhoton()
    nearest = int(np.argmin(np.abs(log_photons)))
    weights, distance = np.zeros(len(log_photons)), abs(float(log_photons[nearest]))
    if (across := np.flatnonzero(log_photons * log_photons[nearest] < 0)).size:
        other = across[np.argmin(np.abs(log_photons[across]))]
        gap, step = abs(log_photons[other] - log_photons[nearest]), abs(curve.loss[other] - curve.loss[nearest])
        weights[[nearest, other]] = 1 - distance / gap, distance / gap
        # The curve between the two is unknown, and matters more the farther away the nearer one is.
        slope, shape_err = step / gap, step * min(distance / gap, distance / 8) / 2
    elif distance < math.log(_NEAR_ONE):
        weights[nearest] = 1.0
        slope = _STEEPEST * abs(curve.loss[nearest]) / 2
        shape_err = slope * distance
    else:
        return OnePhoton()
    loss = float(weights @ curve.loss)
    variance = (
        weights @ curve.covariance @ weights + shape_err**2 + (slope * attenuation_err_db * math.log(10) / 10) ** 2
    )
    return OnePhoton(loss, loss, loss, float(curve.photons.min()), float(curve.photons.max())).widened(float(variance))
