"""Test a fit's residual for what a richer model could explain, without fitting that model.

Each candidate term is a column. What it would take off χ², to first order, follows from the part of it that the
fitted parameters cannot imitate. This costs a tenth of a fit, so clean traces stay fast.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from cryocal.arrays import Complexes, Reals
from cryocal.resonators.least_squares import Minimum, finite, squares
from cryocal.resonators.model import CENTRE, COUPLING, INTERNAL, LOG_GAIN, PHASE, Model, linewidth_hz
from cryocal.resonators.noise import Noise
from cryocal.resonators.trace import Trace

_TILT, _BEND, _KERR, _DOUBLET, _SATURATION = [0], [0, 1, 2, 3, 4], [5], [6, 7], [8]
_HINT_CHI2 = 9.0
_EXPLAINED = 0.95
_CHANCE_CHI2 = 25.0
_BUMP_CHI2, _BUMP_LINEWIDTHS = 36.0, 1.5
_SHARPER = 50
_WIDE_LINEWIDTHS, _FAR_LINEWIDTHS = 30, 5  # so far out in such a span, a misfit belongs to the background
_NOTABLE_FAR_MISFIT = 0.005  # of the circle's radius
_RIDGE = 1e-10
_FEWEST_RIPPLES = 2


def needed_chi2(parameters: int) -> float:
    """Return the fall in χ² that justifies this many more parameters. Chance gives it once in 2,000 times or less."""
    return 9.0 + 3.5 * parameters


@dataclass(frozen=True)
class Structure:
    """What the residual of a fit shows."""

    is_explicable: bool = False
    """Whether a background, Kerr nonlinearity or a second resonance would account for most of it, or a clear part."""
    is_doublet: bool = False
    """Whether a second resonance at nearly the same frequency would."""
    tilt_shift: Reals | None = None
    """How the rates would move with a sloping background, if the data hint at one."""
    saturation_shift: Reals | None = None
    """How they would move with a loss that depends on the detuning, if the data show one."""
    kerr_shift_hz: float = 0.0
    """The Kerr shift, if it is significant and accounts for most of the residual."""
    kerr_change_hz: float = 0.0
    """How κi would move with that shift."""


def structure_of(trace: Trace, minimum: Minimum, model: Model, noise: Noise) -> Structure:
    p, residual, free = minimum.parameters[0], minimum.residuals[0], model.free
    count = len(free)
    rows = np.concatenate([minimum.jacobians[0][free], _columns(trace, p, minimum.jacobians[0]), residual[None]])
    products = finite(rows.view(float) @ rows.view(float).T)
    scale = np.sqrt(products.diagonal()) + 1e-300
    scale[-1] = np.sqrt(noise.white)
    products /= scale * scale[:, None]
    products.ravel()[:: len(products) + 1] += _RIDGE
    imitation = scipy.linalg.lapack.dposv(products[:count, :count], products[:count, count:])[1]
    left = products[count:, count:] - products[count:, :count] @ imitation

    def amounts(group: list[int]) -> tuple[Reals, float]:
        gradient = left[-1].take(group)
        step = scipy.linalg.lapack.dposv(left.take(group, 0).take(group, 1), gradient)[1]
        return step, float(step @ gradient)

    def change(column: int) -> tuple[Reals, float]:
        moves, amount = np.zeros(len(p)), left[-1, column] / left[column, column] * scale[-1]
        moves[free] = -imitation[:, column] * amount / scale[:count]
        return moves, float(amount / scale[count + column])

    everything = amounts(list(range(len(left) - 1)))[1]
    tilt, kerr, saturation = (left[-1, column] ** 2 / left[column, column] for (column,) in (_TILT, _KERR, _SATURATION))
    values = len(residual) * (2 if model.has_phase else 1)
    excess = values * (noise.residual / noise.white - 1)
    chance = 4 * np.sqrt(values)
    has_bump = _has_bump(trace, p, residual, noise)
    if not has_bump and max(tilt, kerr) < _HINT_CHI2 and everything < needed_chi2(2) and excess < chance:
        return Structure()

    def explains(group: list[int]) -> bool:
        fall = amounts(group)[1]
        return (
            fall > max(needed_chi2(len(group)), saturation)
            and fall > min(_EXPLAINED * everything, everything - _CHANCE_CHI2)
            and fall > min(_EXPLAINED * excess, excess - chance)
        )

    is_doublet = explains(_DOUBLET)
    is_explicable = has_bump or is_doublet or any(map(explains, (_TILT, _KERR, _BEND, _BEND + _KERR)))
    if not is_explicable and excess > chance and trace.span_hz > _WIDE_LINEWIDTHS * linewidth_hz(p):
        far = residual[np.abs(trace.offset_hz - p[CENTRE]) > _FAR_LINEWIDTHS * linewidth_hz(p)]
        far_excess = squares(far) / noise.white - len(far) / len(residual) * values
        is_large = far_excess * noise.white / values > (_NOTABLE_FAR_MISFIT * model.radius(p)) ** 2
        is_explicable = is_large and far_excess > max(chance, 0.6 * excess)
    if not is_explicable and excess > chance:
        delay_s, fall = strongest_ripple(trace, residual, minimum.jacobians[0][LOG_GAIN])
        is_explicable = delay_s * trace.span_hz > _FEWEST_RIPPLES and fall / noise.white > 0.6 * excess

    def rates_with(column: int) -> Reals:
        shift = np.zeros(len(p))
        shift[INTERNAL : COUPLING + 1] = change(column)[0][INTERNAL : COUPLING + 1]
        return shift

    may_tilt = not (model.varying_phi or model.geometry.is_peak)
    is_leaning = kerr > max(needed_chi2(1), everything / 2)
    return Structure(
        is_explicable,
        is_doublet,
        tilt_shift=rates_with(_TILT[0]) if may_tilt and tilt * noise.white > _HINT_CHI2 * noise.effective else None,
        saturation_shift=rates_with(_SATURATION[0]) if saturation > needed_chi2(1) else None,
        kerr_shift_hz=change(_KERR[0])[1] if is_leaning else 0.0,
        kerr_change_hz=float(rates_with(_KERR[0])[INTERNAL]) if is_leaning else 0.0,
    )


def _has_bump(trace: Trace, p: Reals, residual: Complexes, noise: Noise) -> bool:
    """Return whether the residual has a sharp feature away from the resonance, as a weak second one leaves.

    A fit that fills the span may be one of the background. A feature much sharper than it then counts anywhere.
    """
    reach_hz = _BUMP_LINEWIDTHS * linewidth_hz(p)
    low, high = trace.offset_hz.searchsorted([p[CENTRE] - reach_hz, p[CENTRE] + reach_hz]).tolist()
    sums = residual.cumsum()
    for size in (2, 8, 32):
        ends = sums[::size]
        bends = ends[3:] - ends[:-3] - 3 * (ends[2:-1] - ends[1:-2])  # the second difference of sums over `size` points
        if 2 * reach_hz < trace.span_hz / 2 or high - low < _SHARPER * size:
            bends[max(low // size - 3, 0) : high // size + 1] = 0
        if len(bends) and np.abs(bends).max() ** 2 > _BUMP_CHI2 * 6 * size * noise.residual * noise.radial:
            return True
    return False


def _columns(trace: Trace, p: Reals, jacobian: Complexes) -> Complexes:
    position = (2 * trace.offset_hz - (trace.offset_hz[0] + trace.offset_hz[-1])) * (1 / trace.span_hz)
    detuning = (trace.offset_hz - p[CENTRE]) * (2 / linewidth_hz(p))
    filling = 1 / (1 + detuning * detuning)
    dispersion, square = detuning * filling, position * position
    gain, phase, centre, loss = jacobian[LOG_GAIN], jacobian[PHASE], jacobian[CENTRE], jacobian[INTERNAL]
    columns = np.empty((9, len(position)), complex)
    np.multiply(gain, position, out=columns[0])
    np.multiply(gain, square, out=columns[1])
    np.multiply(phase, square, out=columns[2])
    np.multiply(columns[1:3], position, out=columns[3:5])
    np.multiply(centre, filling, out=columns[5])
    # Two resonances that nearly coincide add the cube of the line shape.
    np.subtract(columns[5], loss * (2 * dispersion), out=columns[6])
    np.add(loss * filling, centre * (0.5 * dispersion), out=columns[7])
    # Two-level systems are less saturated in the wings. No model here has that, and no other term may stand in for it.
    np.multiply(loss, np.log(filling), out=columns[8])
    return columns


def strongest_ripple(trace: Trace, residual: Complexes, fitted: Complexes) -> tuple[float, float]:
    """Return the delay of the strongest echo in a residual, and about how much of the squared residual it holds."""
    points, values = len(residual), residual * fitted.conj()
    if not trace.is_even:
        values = np.interp(np.linspace(trace.offset_hz[0], trace.offset_hz[-1], points), trace.offset_hz, values)
    size = 1 << (3 * points).bit_length()
    power = np.abs(np.fft.fft(values, size)) ** 2
    lowest = int(0.7 * size / points)
    both = (power[1:] + power[:0:-1])[lowest : size // 4]
    index = int(both.argmax())
    return (index + lowest + 1) / size * (points - 1) / trace.span_hz, float(both[index] / np.vdot(fitted, fitted).real)
