"""Fit several sweeps of one resonator jointly.

All sweeps share the delay, φ and Qc. Neighbours in power also share their gain and phase unless the data disagree, as
they do after a step of the source attenuator. A sweep whose points are concentrated on the resonance hardly determines
its own gain, so it starts from its neighbour's.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cryocal.arrays import Reals
from cryocal.resonators.least_squares import Minimum, Slots, minimise, regress, slots_of, squares
from cryocal.resonators.model import (
    CENTRE,
    COUPLING,
    DELAY,
    INTERNAL,
    LOG_GAIN,
    PHASE,
    SKEW,
    Model,
    environment,
    linewidth_hz,
    response,
)
from cryocal.resonators.noise import noise_of
from cryocal.resonators.single import Estimate, with_shift
from cryocal.resonators.trace import FEWEST_POINTS, Trace
from cryocal.resonators.verdict import ALONE, CHANGED_BACKGROUND, fault

_GAIN = [LOG_GAIN, PHASE]
_PER_SWEEP = [*_GAIN, CENTRE, INTERNAL]
# Thresholds in χ². Chance exceeds each of the first two about once in a thousand times.
_GAIN_STEP_CHI2 = 16.0
_MISFIT_CHI2 = 21.0
_CONVENTION_CHI2 = 500.0
_NOTABLE_QC_CHANGE = 0.05
_NOTABLE_GAIN_STEP_DB = 3.0


@dataclass(frozen=True)
class JointFit:
    estimates: list[Estimate]
    covariance_hz2: Reals
    """The covariance between the internal loss rates κi of the sweeps."""


def clearest_sweep(separate: Sequence[Estimate]) -> int | None:
    """Return the index of the sweep that determines Qc best, or None if no sweep is usable."""
    outliers = _outliers(separate) | _nonlinear(separate)
    usable = [index for index, found in enumerate(separate) if fault(found) is None and index not in outliers]
    return min(usable, key=lambda index: separate[index].coupling_err_hz, default=None)


def _nonlinear(separate: Sequence[Estimate]) -> set[int]:
    """Return the sweeps with a nonlinear line shape. Their power is high, so they do well enough alone."""
    return {index for index, found in enumerate(separate) if found.model.line_shape is not None}


def _outliers(separate: Sequence[Estimate]) -> set[int]:
    """Return the clear sweeps whose Qc and φ are far from the median, so that they cannot dominate the fit."""
    errors_hz = [np.sqrt(found.coupling_err_hz**2 + found.covariance[SKEW, SKEW]) for found in separate]
    clear = {
        index: found.p[[COUPLING, SKEW]]
        for index, found in enumerate(separate)
        if fault(found) is None and errors_hz[index] < _NOTABLE_QC_CHANGE * found.p[COUPLING]
    }
    if len(clear) < 3:
        return set()
    usual_hz = np.median(list(clear.values()), axis=0)
    limit_hz = 2 * _NOTABLE_QC_CHANGE * np.hypot(*usual_hz)
    outliers = {
        index for index, own_hz in clear.items() if np.hypot(*(own_hz - usual_hz)) > limit_hz + 4 * errors_hz[index]
    }
    return outliers if len(outliers) < len(clear) else set()


def fit_jointly(separate: Sequence[Estimate]) -> JointFit:
    """Fit the sweeps jointly. `separate` holds the separate estimate of each sweep, in order of power."""
    estimates = list(separate)
    covariance_hz2 = np.diag([found.internal_err_hz**2 for found in separate])
    is_alone = len(separate) == 1 or any(found.model.limits or not found.model.has_phase for found in separate)
    if is_alone or (best := clearest_sweep(separate)) is None:
        return JointFit(estimates, covariance_hz2)

    outliers, kept, tied = _outliers(separate) | _nonlinear(separate), set(), set()
    # Work outwards from the best sweep, so that each starts from a neighbour.
    for side in (range(best, len(separate)), range(best, -1, -1)):
        neighbour = separate[best]
        for index in side:
            estimates[index] = _refit_with_neighbour(separate[index], neighbour)
            if index > best and (held := _with_gain_of(neighbour, estimates[index])) is not None:
                estimates[index] = held
                tied.add(index)
            if index == best or (index not in outliers and fault(estimates[index]) is None):
                neighbour = estimates[index]
                kept.add(index)
    members = sorted(kept)
    begins = [place for place, index in enumerate(members) if index not in tied]
    units = [range(*ends) for ends in itertools.pairwise([*begins, len(members)])]
    joint, covariance = _solve_jointly(
        [estimates[index] for index in members], [separate[index] for index in members], units
    )
    covariance_hz2[np.ix_(members, members)] = covariance
    if (shift := separate[best].shift) is not None:  # it moves the shared Qc, and so every loss
        joint = [with_shift(found, shift) if found.shared else found for found in joint]
        sharing = [index for index, found in zip(members, joint, strict=True) if found.shared]
        covariance_hz2[np.ix_(sharing, sharing)] += (separate[best].model.rates(separate[best].p)[1][0] @ shift) ** 2
    usual_gain = np.median([found.p[LOG_GAIN] for found in joint])
    for index, found in zip(members, joint, strict=True):
        step_db = 20 / np.log(10) * (found.p[LOG_GAIN] - usual_gain)
        notes = list(found.notes)
        if abs(step_db) > _NOTABLE_GAIN_STEP_DB:
            notes.append(
                f"{CHANGED_BACKGROUND} {step_db:+.0f} dB from that of most sweeps. Unless the source attenuator "
                "caused this, the set-up has changed, and its power and Qi may not be comparable with the others."
            )
        estimates[index] = replace(found, notes=notes)
    for index in set(range(len(separate))) - kept:
        if index in _nonlinear(separate):
            estimates[index] = separate[index]
        elif fault(separate[index]) is None:
            estimates[index] = _fitted_separately(separate[index])
    return JointFit(estimates, covariance_hz2)


def _refit_with_neighbour(own: Estimate, neighbour: Estimate) -> Estimate:
    """Refit a sweep with the delay, φ and Qc of a clearer one, as Probst et al. do."""
    model, flipped = neighbour.model, own.flipped if own.significance > _CONVENTION_CHI2 else neighbour.flipped
    trace = (own.trace if flipped == own.flipped else own.trace.conjugate()).about(neighbour.trace.origin_hz)
    if neighbour.is_window or model.terms:  # the neighbour's background holds only where it was fitted
        low_hz, high_hz = neighbour.trace.offset_hz[[0, -1]]
        trace = trace.around((low_hz + high_hz) / 2, (high_hz - low_hz) * 0.51, FEWEST_POINTS)
    starts = [neighbour.p.copy()]
    if own.detected:
        starts.append(neighbour.p.copy())
        starts[1][[CENTRE, INTERNAL]] = own.fr_hz - trace.origin_hz, own.linewidth_hz - neighbour.p[COUPLING]
    for start in starts:
        log_gain = np.log(regress(trace.s, response(start, trace.offset_hz, model)[0])[0][0])
        start[_GAIN] += log_gain.real, log_gain.imag
    minima = [minimise([trace], start[None], slots_of(_PER_SWEEP, model), [1.0], model) for start in starts]
    minimum = min(minima, key=lambda found: np.nan_to_num(found.cost, nan=np.inf))
    found = _updated(
        replace(own, trace=trace, model=model, flipped=flipped, shared=True, shift=None),
        minimum,
        0,
        minimum.covariance(),
    )
    return replace(found, covariance=found.covariance * found.noise.effective)


def _is_focused(trace: Trace, p: Reals) -> bool:
    steps_hz = np.diff(trace.offset_hz)
    on_resonance = np.abs(trace.offset_hz - p[CENTRE]) < linewidth_hz(p) / 2
    return bool(on_resonance.mean() > 0.5 and steps_hz.max() > 4 * np.median(steps_hz))


def _with_gain_of(neighbour: Estimate, free: Estimate) -> Estimate | None:
    """Refit a focused sweep with its neighbour's gain. Return None if its own gain fits clearly better."""
    if not _is_focused(free.trace, neighbour.p):
        return None
    minimum = minimise([free.trace], neighbour.p[None], slots_of([CENTRE, INTERNAL], free.model), [1.0], free.model)
    held = _updated(free, minimum, 0, minimum.covariance())
    chi2_increase = 2 * len(free.trace.s) * (held.noise.residual / free.noise.residual - 1)
    return None if chi2_increase > _GAIN_STEP_CHI2 else replace(held, covariance=held.covariance * held.noise.effective)


def _updated(found: Estimate, minimum: Minimum, index: int, covariance: Reals) -> Estimate:
    p, residual, slots = minimum.parameters[index], minimum.residuals[index], minimum.slots[index]
    tangent = minimum.jacobians[index][CENTRE]
    noise, flat = noise_of(found.trace, residual, p, len(_PER_SWEEP), tangent), found.trace.without_delay(p[DELAY])
    plain = squares(flat - flat.mean())
    has_own_gain = slots[LOG_GAIN] >= 0 and np.count_nonzero(minimum.slots == slots[LOG_GAIN]) == 1
    if not has_own_gain and _is_focused(found.trace, p):  # its mean is the dip, not the background
        plain = squares(found.trace.s - environment(p, found.trace.offset_hz))
    return replace(
        found,
        p=p,
        covariance=covariance[slots[:, None], slots],
        noise=noise,
        significance=(plain - squares(residual)) / noise.residual,
        converged=minimum.converged,
    )


def _solve_jointly(
    pinned: list[Estimate], separate: list[Estimate], units: list[range]
) -> tuple[list[Estimate], Reals]:
    """Run the joint fit. `units` are groups of sweeps that are already known to share one gain."""
    model, traces = pinned[0].model, [found.trace for found in pinned]
    shared = [index for index in model.free if index not in _PER_SWEEP]
    if model.geometry.is_peak:  # the delay stays that of the clearest sweep, whose `shift` carries its error
        shared = [index for index in shared if index != DELAY]
    usable = [fault(found) is None for found in separate]

    def solve(start: Reals, gain_groups: list[range], noises: Sequence[Estimate]) -> tuple[list[Estimate], Reals]:
        slots = _slots(shared, gain_groups, model)
        minimum = minimise(traces, start, slots, [1 / found.noise.effective for found in noises], model)
        covariance = minimum.covariance()
        estimates = [_updated(found, minimum, index, covariance) for index, found in enumerate(pinned)]
        derivatives = np.zeros((len(estimates), len(covariance)))
        for row, own_slots, found in zip(derivatives, slots, estimates, strict=True):
            row[own_slots] = model.rates(found.p)[1][0]
        return estimates, derivatives @ covariance @ derivatives.T

    noises = [own if is_sound else found for own, found, is_sound in zip(separate, pinned, usable, strict=True)]
    estimates, _ = solve(np.array([found.p for found in pinned]), units, noises)

    start = np.array([found.p for found in estimates])
    start[:, PHASE] = np.unwrap(start[:, PHASE])
    variances = np.array([np.diag(found.covariance)[_GAIN] for found in estimates])
    firsts = [unit.start for unit in units]
    steady = _constant_gain_groups(start[firsts][:, _GAIN], variances[firsts], range(len(units)))
    gain_groups = [range(units[each[0]].start, units[each[-1]].stop) for each in steady]
    for group in gain_groups:
        start[np.ix_(group, _GAIN)] = np.average(start[group][:, _GAIN], axis=0, weights=1 / variances[group])
    estimates, covariance_hz2 = solve(start, gain_groups, estimates)

    for index, own in enumerate(separate):
        if usable[index] and (adjusted := _allow_for_misfit(estimates[index], own)) is not estimates[index]:
            if not adjusted.shared:
                covariance_hz2[index, :] = covariance_hz2[:, index] = 0.0
            estimates[index], covariance_hz2[index, index] = adjusted, adjusted.internal_err_hz**2
    return estimates, covariance_hz2


def _allow_for_misfit(found: Estimate, own: Estimate) -> Estimate:
    """Handle a sweep that the shared parameters fit badly.

    Its error bar is widened to include its separate estimate, unless that estimate is more precise and replaces it.
    """
    chi2_increase = 2 * len(own.trace.s) * (found.noise.residual - own.noise.residual) / own.noise.effective
    if chi2_increase < _MISFIT_CHI2:
        return found
    change = np.zeros(len(found.p))
    change[[INTERNAL, COUPLING]] = own.model.rates(own.p)[0] - found.model.rates(found.p)[0]
    covariance = found.covariance + np.outer(change, change)
    if covariance[INTERNAL, INTERNAL] < own.covariance[INTERNAL, INTERNAL]:
        return replace(found, covariance=covariance)
    return _fitted_separately(own) if abs(change[COUPLING]) > _NOTABLE_QC_CHANGE * found.p[COUPLING] else own


def _fitted_separately(own: Estimate) -> Estimate:
    return replace(own, notes=[*own.notes, f"It does not fit the Qc and φ of the other sweeps, and was {ALONE}."])


def _slots(shared: list[int], gain_groups: list[range], model: Model) -> Slots:
    sweeps = gain_groups[-1].stop
    slots = np.full((sweeps, len(model.parameters)), -1)
    slots[:, shared] = range(len(shared))
    slots[:, [CENTRE, INTERNAL]] = len(shared) + np.arange(2 * sweeps).reshape(-1, 2)
    for group in gain_groups:
        slots[np.ix_(group, _GAIN)] = slots.max() + np.arange(1, 3)
    return slots


def _constant_gain_groups(gains: Reals, variances: Reals, within: range) -> list[range]:
    """Split the sweeps into groups of constant gain, cutting at the largest step while it is significant."""

    def difference(cut: int) -> float:
        sides = (slice(within.start, cut), slice(cut, within.stop))
        weights = [np.sum(1 / variances[side], axis=0) for side in sides]
        before, after = (np.average(gains[side], axis=0, weights=1 / variances[side]) for side in sides)
        return float(np.sum((before - after) ** 2 / (1 / weights[0] + 1 / weights[1])))

    if len(within) == 1 or difference(cut := max(within[1:], key=difference)) < _GAIN_STEP_CHI2:
        return [within]
    halves = (range(within.start, cut), range(cut, within.stop))
    return [group for half in halves for group in _constant_gain_groups(gains, variances, half)]
