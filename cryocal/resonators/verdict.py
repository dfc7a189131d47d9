"""Decide whether a fit is valid, and write its warnings."""

import math
from collections.abc import Iterator

import numpy as np

from cryocal.resonators.line_shapes import BIFURCATION, Kerr
from cryocal.resonators.model import CENTRE, COUPLING, INTERNAL, SKEW, Model
from cryocal.resonators.single import Estimate
from cryocal.resonators.terms import Bend, Neighbour, Ripple
from cryocal.units import frequency_text

_MIN_SPAN_LINEWIDTHS, _NARROW_LINEWIDTHS = 1.0, 2.0
_MIN_POINTS_ON_RESONANCE, _FEW_POINTS_ON_RESONANCE = 2, 5
_MAX_MISFIT = 0.15  # of the circle's radius
# A residual gives a warning if it exceeds both limits of a pair: (multiple of the noise, fraction of the radius).
# Good resonators at high power reach 4 times the noise and 2%, which the error bars include.
_NOTABLE_RESIDUALS = ((5.0, 1e-4), (2.0, 0.025), (1.0, 0.05))
_NOTABLE_ERROR = 0.05  # a smaller residual counts too if it leaves Qi this uncertain
_NOTABLE_SHIFT = 0.03
_NOTABLE_KERR_LINEWIDTHS = 0.15
_OVERLAP_LINEWIDTHS = 2.0
_MOST_NAMED = 8
_PEAK_DIAMETER = 3.0
# Other modules know a warning by these words, also in stored results.
RESIDUAL, KERR = "The residual is", "Kerr resonator"
CHANGED_BACKGROUND, ALONE = "Its background lies", "fitted alone"
OTHERS = "The trace has more than one resonance."


def fault(found: Estimate) -> str | None:
    """Return the reason why the model does not describe the data, or None if it does."""
    if not found.detected:
        return "No resonance stands out from the noise and a smooth background. Is the span too narrow, or beside it?"
    offset_hz, width = found.trace.offset_hz, frequency_text(found.linewidth_hz, 2)
    if not offset_hz[0] <= found.p[CENTRE] <= offset_hz[-1]:
        return f"The resonance lies outside the span, near {frequency_text(found.fr_hz, 7)}. Centre the span on it."
    if not found.shared:
        if found.trace.span_hz < _MIN_SPAN_LINEWIDTHS * found.linewidth_hz:
            return f"The span is too narrow: less than the linewidth of about {width}. Measure 4 linewidths or more."
        if _points_on_resonance(found) < _MIN_POINTS_ON_RESONANCE:
            return f"The points are too far apart for a linewidth of about {width}. Measure a narrower span."
    if not _misfit(found) < _MAX_MISFIT:
        return f"The model does not describe the data. {_residual_text(found)}"
    if not found.converged:
        return "The fit did not converge."
    if found.p[COUPLING] <= 0:
        return "Qc comes out negative: the line shape is a peak. Fit it with the mode transmission."
    return None


def fit_warnings(found: Estimate) -> Iterator[str]:
    """Yield the warnings for an estimate that has no fault."""
    ends_hz = [abs(found.trace.offset_hz[end] - found.p[CENTRE]) for end in (0, -1)]
    if not found.shared:
        if (linewidths := found.trace.span_hz / found.linewidth_hz) < _NARROW_LINEWIDTHS:
            yield f"The span is narrow, {linewidths:.1f} linewidths, so the background is uncertain. Measure 4 or more."
        elif min(ends_hz) < found.linewidth_hz / 2:
            yield "The resonance is at the edge of the span, so the background on that side is uncertain."
        if (points := _points_on_resonance(found)) < _FEW_POINTS_ON_RESONANCE:
            yield f"Only {points} points lie within the linewidth."
    yield from _model_warnings(found)
    if _has_notable_residual(found):
        yield f"{_residual_text(found)} The error bars are widened for it."
    elif _has_notable_shift(found):
        yield "The background slopes enough to move Qi, and the error bars are widened for it. Fit it with --slope."
    phi_rad, phi_err_rad = np.arctan2(found.p[SKEW], found.p[COUPLING]), _phi_err_rad(found)
    if not found.model.geometry.is_peak and abs(phi_rad) > found.model.geometry.notable_phi_rad + 3 * phi_err_rad:
        yield (
            f"φ is {phi_rad:.2f} rad. With such an asymmetric line, a little leakage past the resonator "
            "moves Qi by more than its error bar."
        )


def _model_warnings(found: Estimate) -> Iterator[str]:
    """Say what the trace holds beside one linear resonance."""
    model = found.model
    if others_hz := sorted(found.others_hz):
        listed = ", ".join(frequency_text(each, 7) for each in others_hz[:_MOST_NAMED])
        more = f" and at least {len(others_hz) - _MOST_NAMED} more" if len(others_hz) > _MOST_NAMED else ""
        what = "is a second resonance" if len(others_hz) == 1 else "are other resonances"
        yield f"{OTHERS} There {what} at {listed}{more}. --all gives a row for each."
    for term in model.terms:
        if isinstance(term, Neighbour):
            centre_hz, width_hz = found.p[model.place_of(term)][:2]
            if abs(centre_hz - found.p[CENTRE]) < _OVERLAP_LINEWIDTHS * (width_hz + found.linewidth_hz) / 2:
                yield "It overlaps a second resonance. Both were fitted, as resonators with no mutual coupling."
                break
    if model.line_shape is not None:
        if is_bifurcated(found):
            yield f"It was fitted as a {KERR} past bifurcation, swept {sweep_direction(found)}wards."
        elif not model.kerr:
            yield f"The resonance leans with power, and was fitted as a {KERR}."
    elif is_biased_by_kerr(found):
        yield "The resonance leans with power, which biases this linear fit. Fit it with --kerr, or lower the power."
    if not model.has_phase:
        yield (
            "There is no phase. Magnitude alone cannot show the delay, nor tell a hanger from a reflection, "
            "nor whether a reflection is over- or undercoupled. Ql and fr hold in every case."
        )


def kerr_shift_hz(found: Estimate) -> float:
    return found.model.named(found.p).get("kerr_shift_hz", math.nan)


def is_bifurcated(found: Estimate) -> bool:
    return abs(kerr_shift_hz(found)) > BIFURCATION * found.linewidth_hz


def sweep_direction(found: Estimate) -> str:
    """Return "up" or "down" for a bifurcated trace, from the branch at whose end it jumps."""
    shape, offset_hz = found.model.line_shape, found.trace.offset_hz
    if not isinstance(shape, Kerr) or shape.points_before_jump is None:
        return "up"
    jump = (offset_hz[shape.points_before_jump] - found.p[CENTRE]) / found.linewidth_hz
    return "up" if jump > np.mean(Kerr.branch_ends(kerr_shift_hz(found) / found.linewidth_hz)) else "down"


def is_biased_by_kerr(found: Estimate) -> bool:
    """Return whether a linear fit was made of a trace whose nonlinearity matters."""
    structure = found.structure
    if found.model.line_shape is not None or not structure.kerr_shift_hz:
        return False
    moves_qi = abs(structure.kerr_change_hz) > max(found.internal_err_hz, _NOTABLE_SHIFT * abs(found.p[INTERNAL]))
    return moves_qi or abs(structure.kerr_shift_hz) > _NOTABLE_KERR_LINEWIDTHS * found.linewidth_hz


def background_warning(model: Model, asked: Model) -> str | None:
    """Say which terms were added for the background."""
    parts = {"a ripple" for term in model.terms if isinstance(term, Ripple)}
    parts |= {"a bend" for term in model.terms if isinstance(term, Bend) and term.degree > 1}
    if not parts and model.sloping_background and not asked.sloping_background:
        parts = {"a tilt, as with --slope"}
    return f"The background is not flat, and was fitted with {' and '.join(sorted(parts))}." if parts else None


def negative_loss_warning(found: Estimate, loss: float, loss_err: float) -> str:
    if -loss < 3 * loss_err:
        return (
            f"Qi comes out negative: the loss 1/Qi, {loss:.2g} ± {loss_err:.1g}, cannot be told from zero. "
            "Average longer, or couple more weakly."
        )
    if found.model.geometry.is_peak:
        return "Qi comes out negative: the peak lies above the level of the thru. Check that level."
    if abs(found.diameter) > _PEAK_DIAMETER:
        return (
            "Qi comes out negative, which no passive resonator has. The trace may be a peak with leakage, "
            "which the mode transmission fits, or a hanger with much leakage past it."
        )
    is_reflection = found.model.mode == "hanger" and -found.p[INTERNAL] < found.linewidth_hz
    causes = "Is it a reflection, fitted as a hanger? Otherwise" if is_reflection else "The causes are"
    return (
        f"Qi comes out negative, which no passive resonator has. {causes} leakage past it, or a background that bends."
    )


def _has_notable_shift(found: Estimate) -> bool:
    if found.shift is None or found.model.sloping_background or found.model.geometry.is_peak:
        return False
    return bool(abs(found.shift[INTERNAL]) > _NOTABLE_SHIFT * abs(found.p[INTERNAL]))


def _points_on_resonance(found: Estimate) -> int:
    offset_hz, centre_hz, half_hz = found.trace.offset_hz, found.p[CENTRE], found.linewidth_hz / 2
    return int(offset_hz.searchsorted(centre_hz + half_hz, "right") - offset_hz.searchsorted(centre_hz - half_hz))


def _phi_err_rad(found: Estimate) -> float:
    return float(np.sqrt(found.covariance[SKEW, SKEW]) / np.hypot(found.p[COUPLING], found.p[SKEW]))


def _misfit(found: Estimate) -> float:
    return float(np.sqrt(found.noise.misfit) / found.radius)


def _has_notable_residual(found: Estimate) -> bool:
    excess = np.sqrt(found.noise.excess)
    ratio = np.hypot(1, excess / np.sqrt(found.noise.white))
    if ratio > 2 and found.covariance[INTERNAL, INTERNAL] > (_NOTABLE_ERROR * found.p[INTERNAL]) ** 2:
        return bool(excess > _NOTABLE_RESIDUALS[0][1] * found.radius)
    return any(ratio > times and excess > share * found.radius for times, share in _NOTABLE_RESIDUALS)


def _residual_text(found: Estimate) -> str:
    noise = found.noise
    ratio, share = np.sqrt(1 + noise.excess / noise.white), np.sqrt(noise.excess) / found.radius
    size = f"{RESIDUAL} {ratio:.1f} times the noise, with a misfit of {share:.1%} of the circle's radius."
    return f"{size} Look for a second resonance, too much power, a drifting frequency or smoothing."
