"""Score how unlike a measured S-parameter a complex trace is, as negative log likelihoods.

Each misfit is the log of a mean square error. For a given area in the complex plane, that error is smallest when it has
no preferred direction. This holds for a correctly read trace: receiver noise has no direction, and a resonance is a
circle.
"""

import numpy as np

from cryocal.arrays import Complexes, Reals

_PREDICTOR_LENGTH = 4
_MEAN_OF_WINDOW = np.full(_PREDICTOR_LENGTH + 1, 1 / (_PREDICTOR_LENGTH + 1))
_BLOCK_POINTS, _END_POINTS = 12, 10
_MAX_FITTED_POINTS = 200
_BACKGROUND_DEGREE = 3
_ROUNDING = 1e-11


def prediction_misfit(z: Complexes) -> Reals:
    """Return the misfit of predicting each point from the ones before it, for each row of `z`.

    It is computed in short blocks, because levels can differ by 100 dB.
    """
    places = np.arange(z.shape[1] - _PREDICTOR_LENGTH)[:, None] + np.arange(_PREDICTOR_LENGTH + 1)
    power = np.abs(z) ** 2
    level = np.sqrt(power[:, places] @ _MEAN_OF_WINDOW) + _ROUNDING * np.sqrt(power.max(axis=1, keepdims=True))
    # The last column of Q, times the last element of R, is what the other columns cannot predict.
    q, r = np.linalg.qr(z[:, places] * (1 / level[..., None]))
    errors = (np.abs(q[..., -1] * r[:, -1:, -1]) ** 2 + _ROUNDING**2) * level**2
    blocks = max(1, len(places) // _BLOCK_POINTS)
    misfit: Reals = np.log(_block_means(errors, blocks).real).sum(axis=1) / blocks
    return misfit


def one_sidedness(values: Reals) -> float:
    """Return nearly 1 for a dip or a peak, and nearly 0 for the phase that goes with it, which swings both ways."""
    start, stop = values[:_END_POINTS].sum() / _END_POINTS, values[-_END_POINTS:].sum() / _END_POINTS
    from_chord = values - start - (stop - start) / (len(values) - 1) * np.arange(len(values))
    return float(abs(from_chord.sum()) / (np.abs(from_chord).sum() + 1e-300))


def resonance_misfit(frequency: Reals, z: Complexes) -> tuple[float, bool]:
    """Return the misfit of one pole with a smooth background and a delay, and whether it clearly fits."""
    x = 2 * (frequency - frequency[0]) / np.ptp(frequency) - 1
    lag = max(1, len(z) // 50)
    turns = np.angle(z[lag:] * z[:-lag].conj()) / (x[lag:] - x[:-lag])
    ends = np.concatenate([turns[: len(z) // 5], turns[-len(z) // 5 :]])
    count = min(len(z), _MAX_FITTED_POINTS)
    traces = [_block_means(z * np.exp(-1j * slope * x), count) for slope in (0, np.median(ends))]
    power, is_resonance = min(_fit_pole(_block_means(x, count).real, trace) for trace in traces)
    return float(np.log(power + (_ROUNDING * np.abs(z).max()) ** 2)), is_resonance


def _fit_pole(x: Reals, z: Complexes) -> tuple[float, bool]:
    background = np.linalg.qr(np.vander(x, _BACKGROUND_DEGREE + 1))[0]

    def without_background(rows: Complexes) -> Complexes:
        return np.asarray(rows - (rows @ background) @ background.T)

    z = without_background(z)
    centre = x[np.abs(z).argmax()]
    widths = np.geomspace(0.004, 1, 6)[:, None]
    poles = (centre + widths * (np.linspace(-2, 2, 5) + np.array([1j, -1j])[:, None]).ravel()).ravel()
    least, pole = np.inf, poles[0]
    for _ in range(7):  # a coarse search, then Gauss-Newton from the best pole so far
        shapes = without_background(1 / (x - poles[:, None]))
        sizes = shapes.conj() @ z / np.sum(np.abs(shapes) ** 2, axis=1)
        errors = np.mean(np.abs(z - sizes[:, None] * shapes) ** 2, axis=1)
        best = errors.argmin()
        if not errors[best] < least:
            break
        least, pole = float(errors[best]), poles[best]
        slope = without_background(sizes[best] / (x - pole) ** 2)
        step = np.linalg.lstsq(np.column_stack([shapes[best], slope]), z)[0][1]
        poles = pole + step * np.array([1, 0.5, 0.2])
    return least, bool(least < 0.05 * np.mean(np.abs(z) ** 2) and abs(pole.real) < 0.8 and abs(pole.imag) < 0.3)


def _block_means(values: Reals | Complexes, count: int) -> Complexes:
    starts = np.arange(count + 1) * values.shape[-1] // count
    return np.asarray(np.add.reduceat(values, starts[:-1], axis=-1) / (starts[1:] - starts[:-1]))
