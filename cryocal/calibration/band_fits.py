"""Smooth models of the lines and the reflect, which decide the two sign choices of TRL.

Both models are fitted to the whole band. If a sign were tracked from point to point, one bad point would spoil all
later ones.
"""

import numpy as np

from cryocal.arrays import Complexes, Mask, Reals
from cryocal.calibration.grids import sample
from cryocal.calibration.kit import Kit
from cryocal.calibration.line_pairs import LinePairs

_PHASE_STEP_RAD = 0.1
_MAX_STEPS = 1500
_INDEX_RANGE = 4.0  # the estimate of √eps_eff may be out by this factor
_OFFSET_RANGE_M = 0.1
_GOOD_REFLECT_FIT_RAD = np.radians(10)
_MIN_REFLECT_POINTS = 8


def fit_propagation(kit: Kit, pairs: LinePairs) -> Complexes:
    """Fit the propagation constant γ as a constant refractive index plus a cubic for loss and dispersion."""
    wavenumber = kit.wavenumber_per_m
    indices = sample(np.isfinite(pairs.d).all(axis=0) & (wavenumber > 0))
    if not len(indices):
        estimate: Complexes = 1j * np.sqrt(kit.eps_eff) * wavenumber
        return estimate
    sampled = pairs.at(indices)
    lossless: Complexes = 1j * _best_index(kit.eps_eff, wavenumber[indices], sampled) * wavenumber

    x = (wavenumber - wavenumber.min()) / (np.ptp(wavenumber) or 1.0) * 2 - 1
    basis = np.polynomial.chebyshev.chebvander(x, min(3, len(indices) // 4)) * wavenumber[:, None]
    lengths_m, coefficients = sampled.lengths_m, np.zeros(basis.shape[1], complex)
    confidence = np.minimum(np.abs(sampled.d).max(axis=0), 1.0) + 1e-6
    for scale_rad in (1.0, 0.5, 0.2, 0.1, 0.05):  # outliers count for less at each round
        gamma = lossless[indices] + basis[indices] @ coefficients
        departure = np.nan_to_num(sampled.against(gamma)[1], nan=10.0, posinf=10.0, neginf=-10.0)
        weights = confidence / (1 + (np.abs(departure).max(axis=0) / scale_rad) ** 2)
        change = lengths_m @ departure / (lengths_m @ lengths_m)
        coefficients += np.linalg.lstsq(basis[indices] * weights[:, None], change * weights)[0]
    gamma_per_m: Complexes = lossless + (basis @ coefficients.view(float).reshape(-1, 2)).view(complex)[:, 0]
    return gamma_per_m


def _best_index(eps_eff: float, wavenumber: Reals, pairs: LinePairs) -> float:
    estimate = float(np.sqrt(eps_eff))
    vacuum_rad = np.abs(pairs.lengths_m[:, None] * wavenumber).ravel()
    folded_rad = np.abs(np.arccosh(pairs.cosh).imag).ravel()
    step = min(_PHASE_STEP_RAD / vacuum_rad.max(), estimate / 50)
    candidates = estimate + step * np.arange(-_MAX_STEPS, _MAX_STEPS + 1)
    candidates = candidates[(candidates > estimate / _INDEX_RANGE) & (candidates < estimate * _INDEX_RANGE)]
    misfit_rad = np.abs(folded_phase(candidates[:, None] * vacuum_rad) - folded_rad).mean(axis=1)
    return float(candidates[_nearest_good_minimum(misfit_rad, candidates - estimate, slack=0.1)])


def fit_reflect_offset(squared: Complexes, gamma_per_m: Complexes, offset_m: float, usable: Mask) -> float:
    """Fit the reflect's offset to its squared reflection. Return `offset_m` if the fit is not clear."""
    indices = sample(usable & np.isfinite(squared) & (gamma_per_m.imag > 0))
    if len(indices) < _MIN_REFLECT_POINTS:
        return offset_m
    beta = gamma_per_m.imag[indices]
    changes_m = _PHASE_STEP_RAD / (2 * beta.max()) * np.arange(-_MAX_STEPS, _MAX_STEPS + 1)
    changes_m = changes_m[np.abs(changes_m) <= _OFFSET_RANGE_M]
    turned_rad = np.angle(squared[indices]) + 4 * beta * (offset_m + changes_m[:, None])
    misfit_rad = folded_phase(turned_rad).mean(axis=1) / 2
    best = _nearest_good_minimum(misfit_rad, changes_m, slack=0.05)
    as_given_rad = misfit_rad[len(changes_m) // 2]
    if misfit_rad[best] < min(_GOOD_REFLECT_FIT_RAD, as_given_rad / 3):
        return offset_m + float(changes_m[best])
    return float(offset_m)


def folded_phase(phase_rad: Reals) -> Reals:
    """Return the distance of a phase from the nearest multiple of 2π."""
    distance_rad: Reals = np.abs(phase_rad - 2 * np.pi * np.rint(phase_rad / (2 * np.pi)))
    return distance_rad


def _nearest_good_minimum(misfit: Reals, distance: Reals, *, slack: float) -> int:
    """Return the good minimum nearest the user's estimate, since a narrow band fits many values."""
    padded = np.pad(misfit, 1, constant_values=np.inf)
    good = (misfit <= padded[:-2]) & (misfit <= padded[2:]) & (misfit <= misfit.min() + slack)
    return int(np.where(good, np.abs(distance), np.inf).argmin())
