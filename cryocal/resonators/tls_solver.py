"""Least squares for the TLS model within its physical bounds, with intervals from the profile of χ².

The parameters are F δ0, ln nc, β and the other loss. The first and the last enter linearly, so the profile needs a grid
over only two.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy

from cryocal.arrays import Reals
from cryocal.resonators.error_floor import covariance_of, floor_for, is_improbable, student_factor, whitening
from cryocal.units import Z_95

SIZE, LOG_N_C, BETA, OTHER, ONE_PHOTON = range(5)

_BETAS = (0.02, 1.5)
_DECADES_BEYOND = 4
_WELL_FIXED_LOG_N_C = 0.25  # with a smaller error of ln nc, the profile of χ² is a parabola


@dataclass(frozen=True)
class LossCurve:
    """The losses of one resonator at one temperature."""

    photons: Reals
    loss: Reals
    covariance: Reals
    thermal: Reals
    total_loss: Reals
    """The total loss 1/Ql. It is infinite if the photon numbers do not depend on the measured losses."""

    def at(self, kept: list[int]) -> "LossCurve":
        covariance = self.covariance[np.ix_(kept, kept)]
        return LossCurve(self.photons[kept], self.loss[kept], covariance, self.thermal[kept], self.total_loss[kept])


@dataclass(frozen=True)
class Solution:
    """The best parameters for a curve, with the weights that were used."""

    curve: LossCurve
    p: Reals
    bounds: Reals
    """The lower and the upper bounds as rows. They are equal for a parameter that is held."""
    floor: float
    weights: Reals
    chi2: float
    dof: int
    scatters: bool
    """Whether the points miss the model by more than their own error bars explain."""

    def model(self, photons: Reals, thermal: Reals | float) -> Reals:
        loss: Reals = self.p[SIZE] * _share(photons, thermal, self.p[LOG_N_C], self.p[BETA]) + self.p[OTHER]
        return loss

    def covariance(self) -> Reals:
        free, covariance = self.bounds[0] < self.bounds[1], np.zeros((4, 4))
        jacobian = self.weights @ _gradient(self.p, self.curve.photons, self.curve.thermal)
        covariance[np.ix_(free, free)] = covariance_of(jacobian[:, free])
        return covariance

    def model_err(self, photons: float, thermal: float) -> float:
        gradient = _gradient(self.p, np.array([photons]), thermal)[0]
        return math.sqrt(abs(gradient @ self.covariance() @ gradient))

    def slope(self, photons: float, thermal: float) -> float:
        """Return the size of d(loss) / d(ln n)."""
        return abs(float(_gradient(self.p, np.array([photons]), thermal)[0, LOG_N_C]))


def _share(photons: Reals, thermal: Reals | float, log_n_c: Reals | float, beta: Reals | float) -> Reals:
    share: Reals = thermal * np.exp(-beta * np.logaddexp(0, np.log(photons) - log_n_c))
    return share


def _gradient(p: Reals, photons: Reals, thermal: Reals | float) -> Reals:
    share, above = _share(photons, thermal, p[LOG_N_C], p[BETA]), np.log(photons) - p[LOG_N_C]
    tls = p[SIZE] * share
    return np.column_stack(
        [share, tls * p[BETA] / (1 + np.exp(-above)), -tls * np.logaddexp(0, above), np.ones_like(share)]
    )


def bounds_of(curve: LossCurve, held: dict[int, float], *, has_offset: bool) -> Reals:
    """Return the physical bounds. With `has_offset`, the other loss includes an offset and may be negative."""
    reach, log_photons = _DECADES_BEYOND * math.log(10), np.log(curve.photons)
    low = [0.0, min(log_photons.min(), 0) - reach, _BETAS[0], -np.inf if has_offset else 0.0]
    bounds = np.array([low, [np.inf, log_photons.max() + reach, _BETAS[1], np.inf]])
    for index, value in held.items():
        bounds[:, index] = value
    return bounds


def solve(curve: LossCurve, bounds: Reals, floor: float | None) -> Solution:
    """Fit the model. A `floor` is a share of each loss; with None it is as large as the scatter requires."""
    dof = len(curve.loss) - int(np.count_nonzero(bounds[0] < bounds[1]))
    sizes = np.abs(curve.loss) if bounds[0, OTHER] >= 0 else np.abs(curve.loss) - curve.loss.min()
    if floor is None:  # or the smallest losses, which a background shifts the most, would decide the fit
        sizes = np.maximum(sizes, np.median(sizes))
    weights = whitening(curve.covariance + np.diag(((floor or 0.0) * sizes) ** 2))
    log_photons = np.log(curve.photons)
    window = np.clip([[log_photons.min() - 3, 0.08], [log_photons.max(), 0.8]], bounds[0, 1:3], bounds[1, 1:3])
    grid = _Grid(curve, weights, bounds, window, 12)
    p, used, scatters = grid.best, floor or 0.0, False
    for turn in range(6):
        p = _descend(curve, weights, bounds, p)
        found = Solution(curve, p, bounds, used, weights, math.nan, dof, scatters)
        missed = curve.loss - found.model(curve.photons, curve.thermal)
        # Noise that raises the loss also lowers n, and so carries a point partly along the curve.
        along = 2 * _gradient(p, curve.photons, curve.thermal)[:, LOG_N_C] / curve.total_loss
        shrink = np.maximum(1 - along, 0.2)
        own = curve.covariance * np.outer(shrink, shrink)

        def chi2_with(share: float, own: Reals = own, missed: Reals = missed) -> float:
            return float(np.sum((whitening(own + np.diag((share * sizes) ** 2)) @ missed) ** 2))

        scatters = is_improbable(chi2_with(floor or 0.0), dof)
        previous, used = used, floor if floor is not None else floor_for(chi2_with, dof)
        weights = whitening(own + np.diag((used * sizes) ** 2))
        if turn and abs(used - previous) <= 0.02 * used:
            break
    return replace(found, floor=used, weights=weights, chi2=chi2_with(used), scatters=scatters)


def _descend(curve: LossCurve, weights: Reals, bounds: Reals, start: Reals) -> Reals:
    size, free = float(np.abs(curve.loss).max()), bounds[0] < bounds[1]
    unit = np.array([size, 1, 1, size])[free]
    if not free.any():
        return np.array(bounds[0])

    def whole(x: Reals) -> Reals:
        p: Reals = bounds[0].copy()
        p[free] = x * unit
        return p

    def residual(x: Reals) -> Reals:
        p = whole(x)
        model = p[SIZE] * _share(curve.photons, curve.thermal, p[LOG_N_C], p[BETA]) + p[OTHER]
        whitened: Reals = weights @ (model - curve.loss)
        return whitened

    def jacobian(x: Reals) -> Reals:
        whitened: Reals = weights @ _gradient(whole(x), curve.photons, curve.thermal)[:, free] * unit
        return whitened

    limits = bounds[:, free] / unit
    first = np.clip(start[free] / unit, *limits)
    return whole(scipy.optimize.least_squares(residual, first, jacobian, limits, x_scale="jac", max_nfev=100).x)


class _Grid:
    """The best linear parameters at each node of a grid over ln nc and β."""

    def __init__(self, curve: LossCurve, weights: Reals, bounds: Reals, window: Reals, count: int) -> None:
        axes = [np.linspace(low, high, count if low < high else 1) for low, high in window.T]
        self.log_n_c, self.beta = (axis.ravel() for axis in np.meshgrid(*axes))
        self._bounds = bounds
        shares = _share(curve.photons, curve.thermal, self.log_n_c[:, None], self.beta[:, None]) @ weights.T
        level, loss = weights.sum(axis=1), weights @ curve.loss
        # For a given other loss, the best size is `_size - _trade * other`.
        self._norm = np.sum(shares**2, axis=1)
        self._size, self._trade = shares @ loss / self._norm, shares @ level / self._norm
        rest, level_rest = loss - self._size[:, None] * shares, level - self._trade[:, None] * shares
        self._stiffness = np.maximum(np.sum(level_rest**2, axis=1), 1e-20 * (level @ level))
        self._other = np.sum(rest * level_rest, axis=1) / self._stiffness
        self._least = np.sum((rest - self._other[:, None] * level_rest) ** 2, axis=1)
        other = np.clip(self._other, *bounds[:, OTHER])
        size = self._size - self._trade * other
        self.chi2 = self._least + self._stiffness * (other - self._other) ** 2 + self._norm * np.minimum(size, 0) ** 2
        at = int(np.nanargmin(self.chi2))
        self.best = np.array([max(size[at], 0), self.log_n_c[at], self.beta[at], other[at]])

    def allowed(self, limit: float, thermal: float) -> Reals:
        """Return points on the edge of the region with χ² below `limit`, as rows of the five quantities."""
        inside = self.chi2 <= limit
        room = np.maximum(limit - self._least[inside], 0)
        centre, stiffness = self._other[inside], self._stiffness[inside]
        reach = np.sqrt(room / stiffness)
        low, high = (np.clip(centre + sign * reach, *self._bounds[:, OTHER]) for sign in (-1, 1))
        other = low + (high - low) * (1 - np.cos(np.linspace(0, np.pi, 9)))[:, None] / 2
        spread = np.sqrt(np.maximum(room - stiffness * (other - centre) ** 2, 0) / self._norm[inside])
        size = np.maximum(self._size[inside] - self._trade[inside] * other + np.array([-spread, spread]), 0)
        log_n_c, beta = self.log_n_c[inside], self.beta[inside]
        one_photon = size * _share(np.ones(1), thermal, log_n_c, beta) + other
        return np.stack(np.broadcast_arrays(size, log_n_c, beta, other, one_photon), axis=-1).reshape(-1, 5)


def intervals(found: Solution, thermal: float, *, floor_is_fitted: bool) -> tuple[Reals, Reals]:
    """Return the four parameters and the loss at one photon, and their 95% intervals as two rows."""
    widening = 1.0
    if found.scatters:
        widening = student_factor(found.dof) * (1.0 if floor_is_fitted else math.sqrt(found.chi2 / found.dof))
    values = np.append(found.p, found.model(np.ones(1), thermal))
    errors = widening * np.append(np.sqrt(np.diag(found.covariance())), found.model_err(1.0, thermal))
    ends = values + Z_95 * np.array([-errors, errors])
    if errors[LOG_N_C] < _WELL_FIXED_LOG_N_C and errors[BETA] < 0.1 * values[BETA]:
        return values, ends

    limit, edge = found.chi2 + (Z_95 * widening) ** 2, values[None]
    window = values[1:3] + 8 * np.array([-errors[1:3], errors[1:3]])
    for _ in range(2):  # the second grid covers only what the first has found
        window = np.clip(window, *found.bounds[:, 1:3])
        edge = np.vstack([edge, _Grid(found.curve, found.weights, found.bounds, window, 61).allowed(limit, thermal)])
        step = (window[1] - window[0]) / 30
        window = np.array([edge[:, 1:3].min(axis=0) - step, edge[:, 1:3].max(axis=0) + step])
    profile = np.array([edge.min(axis=0), edge.max(axis=0)])
    if errors[LOG_N_C] < 1:  # a bound narrows the profile, but only if the model is exact
        profile = np.array([np.minimum(profile[0], ends[0]), np.maximum(profile[1], ends[1])])
    return values, profile
