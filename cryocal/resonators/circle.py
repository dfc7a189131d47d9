"""Probst's algebraic method: fit a circle, fit the phase around its centre, and correct the diameter."""

import numpy as np
import scipy

from cryocal.arrays import Complexes, Reals
from cryocal.resonators.least_squares import finite, regress
from cryocal.resonators.model import DELAY, SLOPE, Model, lorentzian, parameters_of
from cryocal.resonators.one_thread import one_thread
from cryocal.resonators.trace import Trace


def fit_circle(points: Complexes, weights: Reals) -> tuple[complex, float]:
    """Return the centre and radius from Taubin's algebraic fit, which needs no iteration."""
    weights = weights * (1 / weights.sum())
    mean = np.dot(weights, points)
    centred = points - mean
    squares = np.abs(centred) ** 2
    size = np.sqrt(weights.dot(squares))
    columns = np.array([squares * (0.5 / size) - size / 2, centred.real, centred.imag])
    a, b, c = scipy.linalg.lapack.dsyev(finite(columns * weights @ columns.T))[1][:, 0]
    centre = -size * np.complex128(b + 1j * c) / a
    return complex(mean + centre), float(np.hypot(abs(centre), size))


@one_thread()
def circle_parameters(trace: Trace, rough: Reals, model: Model) -> Reals:
    """Return the model's parameters from the circle fit.

    The estimate `rough` supplies the delay and any slope, and shows which points lie on the resonance.
    """
    offset_hz, nearness = trace.offset_hz, np.abs(lorentzian(rough, trace.offset_hz))
    s = trace.without_delay(rough[DELAY])
    if rough[SLOPE]:
        s = s * np.exp(-rough[SLOPE] * offset_hz)
    centre, radius = fit_circle(s, nearness)
    # On the unit circle w = (ax + b) / (x - pole), which is linear once multiplied out. Far from resonance w is a.
    w = s - centre
    w *= nearness / np.maximum(np.abs(w), 1e-300)
    (pole_hz, far, _), _ = regress(w * offset_hz, w, offset_hz * nearness, nearness)
    to_background = radius * np.sign(far)
    p = parameters_of(centre + to_background, -4 * to_background * pole_hz.imag, pole_hz, rough[DELAY], model)
    p[SLOPE] = rough[SLOPE]
    return p
