"""Sweeps of one resonator fitted together.

They share the delay, φ and Qc. Neighbours in power also share their gain and phase, for as long as the data
agree: a step of the source attenuator changes both. A sweep whose points are gathered on the resonance shows little
of its own gain, so it starts from its neighbour's.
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
    PARAMETERS,
    PHASE,
    SKEW,
    environment,
    linewidth_hz,
    response,
)
from cryocal.resonators.noise import noise_of
from cryocal.resonators.single import Estimate, allowing_for
from cryocal.resonators.trace import Trace
from cryocal.resonators.verdict import fault

_GAIN = [LOG_GAIN, PHASE]
_OWN = [*_GAIN, CENTRE, INTERNAL]
# In χ², each reached by chance about once in a thousand times.
_GAINS_DIFFER = 16.0
_SHARING_FAILS = 21.0
_SURE_OF_CONVENTION = 500.0
_NOTABLE_QC_CHANGE = 0.05
_NOTABLE_GAIN_STEP_DB = 3.0


@dataclass(frozen=True)
class JointFit:
    estimates: list[Estimate]
    covariance_hz2: Reals
    """Between the sweeps' κi."""


def best_of(alone: Sequence[Estimate]) -> int | None:
    """The sweep that tells most about Qc."""
    odd = _odd_ones(alone)
    sound = [index for index, found in enumerate(alone) if fault(found) is None and index not in odd]
    return min(sound, key=lambda index: alone[index].covariance[COUPLING, COUPLING], default=None)


def _odd_ones(alone: Sequence[Estimate]) -> set[int]:
    """Clear sweeps far from the usual Qc and φ. However precise, one of them must not outvote the rest."""
    errors_hz = [np.sqrt(found.covariance[COUPLING, COUPLING] + found.covariance[SKEW, SKEW]) for found in alone]
    clear = {
        index: found.p[[COUPLING, SKEW]]
        for index, found in enumerate(alone)
        if fault(found) is None and errors_hz[index] < _NOTABLE_QC_CHANGE * found.p[COUPLING]
    }
    if len(clear) < 3:
        return set()
    usual_hz = np.median(list(clear.values()), axis=0)
    limit_hz = 2 * _NOTABLE_QC_CHANGE * np.hypot(*usual_hz)
    odd = {index for index, own_hz in clear.items() if np.hypot(*(own_hz - usual_hz)) > limit_hz + 4 * errors_hz[index]}
    return odd if len(odd) < len(clear) else set()


def fit_together(alone: Sequence[Estimate]) -> JointFit:
    """`alone` holds each sweep's own estimate, in order of power."""
    estimates = list(alone)
    covariance_hz2 = np.diag([found.covariance[INTERNAL, INTERNAL] for found in alone])
    if len(alone) == 1 or (best := best_of(alone)) is None:
        return JointFit(estimates, covariance_hz2)

    odd, kept, tied = _odd_ones(alone), set(), set()
    # Outwards from the best, so that each starts from a neighbour.
    for side in (range(best, len(alone)), range(best, -1, -1)):
        neighbour = alone[best]
        for index in side:
            estimates[index] = _pinned(alone[index], neighbour)
            if index > best and (held := _with_gain_of(neighbour, estimates[index])) is not None:
                estimates[index] = held
                tied.add(index)
            if index == best or (index not in odd and fault(estimates[index]) is None):
                neighbour = estimates[index]
                kept.add(index)
    members = sorted(kept)
    begins = [place for place, index in enumerate(members) if index not in tied]
    units = [range(*ends) for ends in itertools.pairwise([*begins, len(members)])]
    joint, covariance = _joint([estimates[index] for index in members], [alone[index] for index in members], units)
    covariance_hz2[np.ix_(members, members)] = covariance
    if (shift := alone[best].slope_shift) is not None:  # it has moved the shared Qc, and with it every loss
        joint = [allowing_for(found, shift) if found.shared else found for found in joint]
        sharing = [index for index, found in zip(members, joint, strict=True) if found.shared]
        covariance_hz2[np.ix_(sharing, sharing)] += shift[INTERNAL] ** 2
    usual_gain = np.median([found.p[LOG_GAIN] for found in joint])
    for index, found in zip(members, joint, strict=True):
        step_db = 20 / np.log(10) * (found.p[LOG_GAIN] - usual_gain)
        note = (
            f"Its background lies {step_db:+.0f} dB from that of most sweeps. Unless the source attenuator did that, "
            "the set-up has changed, and neither its power nor its Qi need follow from the others'."
        )
        estimates[index] = replace(found, notes=found.notes + [note] * bool(abs(step_db) > _NOTABLE_GAIN_STEP_DB))
    for index in set(range(len(alone))) - kept:
        if fault(alone[index]) is None:
            estimates[index] = _apart(alone[index])
    return JointFit(estimates, covariance_hz2)


def _pinned(own: Estimate, neighbour: Estimate) -> Estimate:
    """Probst's way: the delay, φ and Qc are taken from a clearer sweep."""
    model, flipped = neighbour.model, own.flipped if own.significance > _SURE_OF_CONVENTION else neighbour.flipped
    trace = (own.trace if flipped == own.flipped else own.trace.conjugate()).about(neighbour.trace.origin_hz)
    starts = [neighbour.p.copy()]
    if own.detected:
        starts.append(neighbour.p.copy())
        starts[1][[CENTRE, INTERNAL]] = own.fr_hz - trace.origin_hz, own.linewidth_hz - neighbour.p[COUPLING]
    for start in starts:
        log_gain = np.log(regress(trace.s, response(start, trace.offset_hz, model)[0])[0][0])
        start[_GAIN] += log_gain.real, log_gain.imag
    minima = [minimise([trace], start[None], slots_of(_OWN), [1.0], model) for start in starts]
    minimum = min(minima, key=lambda found: np.nan_to_num(found.cost, nan=np.inf))
    found = _updated(
        replace(own, trace=trace, flipped=flipped, shared=True, slope_shift=None), minimum, 0, minimum.covariance()
    )
    return replace(found, covariance=found.covariance * found.noise.effective)


def _is_focused(trace: Trace, p: Reals) -> bool:
    steps_hz = np.diff(trace.offset_hz)
    on_resonance = np.abs(trace.offset_hz - p[CENTRE]) < linewidth_hz(p) / 2
    return bool(on_resonance.mean() > 0.5 and steps_hz.max() > 4 * np.median(steps_hz))


def _with_gain_of(neighbour: Estimate, free: Estimate) -> Estimate | None:
    """For a focused sweep, unless its own gain fits it clearly better."""
    if not _is_focused(free.trace, neighbour.p):
        return None
    minimum = minimise([free.trace], neighbour.p[None], slots_of([CENTRE, INTERNAL]), [1.0], free.model)
    held = _updated(free, minimum, 0, minimum.covariance())
    strain = 2 * len(free.trace.s) * (held.noise.residual / free.noise.residual - 1)
    return None if strain > _GAINS_DIFFER else replace(held, covariance=held.covariance * held.noise.effective)


def _updated(found: Estimate, minimum: Minimum, index: int, covariance: Reals) -> Estimate:
    p, residual, slots = minimum.parameters[index], minimum.residuals[index], minimum.slots[index]
    noise, flat = noise_of(found.trace, residual, p, len(_OWN)), found.trace.without_delay(p[DELAY])
    plain = squares(flat - flat.mean())
    has_own_gain = slots[LOG_GAIN] >= 0 and np.count_nonzero(minimum.slots == slots[LOG_GAIN]) == 1
    if not has_own_gain and _is_focused(found.trace, p):  # its mean is the bottom of the line, and no background
        plain = squares(found.trace.s - environment(p, found.trace.offset_hz))
    return replace(
        found,
        p=p,
        covariance=covariance[slots[:, None], slots],
        noise=noise,
        significance=(plain - squares(residual)) / noise.residual,
        converged=minimum.converged,
    )


def _joint(pinned: list[Estimate], alone: list[Estimate], units: list[range]) -> tuple[list[Estimate], Reals]:
    """The sweeps of a unit have one gain from the start."""
    model, traces = pinned[0].model, [found.trace for found in pinned]
    shared = [index for index in model.free if index not in _OWN]
    sound = [fault(found) is None for found in alone]

    def solve(start: Reals, stretches: list[range], noises: Sequence[Estimate]) -> tuple[list[Estimate], Reals]:
        slots = _slots(shared, stretches)
        minimum = minimise(traces, start, slots, [1 / found.noise.effective for found in noises], model)
        covariance = minimum.covariance()
        estimates = [_updated(found, minimum, index, covariance) for index, found in enumerate(pinned)]
        return estimates, covariance[np.ix_(slots[:, INTERNAL], slots[:, INTERNAL])]

    noises = [own if is_sound else found for own, found, is_sound in zip(alone, pinned, sound, strict=True)]
    estimates, _ = solve(np.array([found.p for found in pinned]), units, noises)

    start = np.array([found.p for found in estimates])
    start[:, PHASE] = np.unwrap(start[:, PHASE])
    variances = np.array([np.diag(found.covariance)[_GAIN] for found in estimates])
    firsts = [unit.start for unit in units]
    steady = _steady_stretches(start[firsts][:, _GAIN], variances[firsts], range(len(units)))
    stretches = [range(units[each[0]].start, units[each[-1]].stop) for each in steady]
    for stretch in stretches:
        start[np.ix_(stretch, _GAIN)] = np.average(start[stretch][:, _GAIN], axis=0, weights=1 / variances[stretch])
    estimates, covariance_hz2 = solve(start, stretches, estimates)

    for index, own in enumerate(alone):
        if sound[index] and (relieved := _relieved(estimates[index], own)) is not estimates[index]:
            if not relieved.shared:
                covariance_hz2[index, :] = covariance_hz2[:, index] = 0.0
            estimates[index], covariance_hz2[index, index] = relieved, relieved.covariance[INTERNAL, INTERNAL]
    return estimates, covariance_hz2


def _relieved(found: Estimate, own: Estimate) -> Estimate:
    """Where sharing strains a sweep, the error bar must reach its own answer; or that answer is the better one."""
    strain = 2 * len(own.trace.s) * (found.noise.residual - own.noise.residual) / own.noise.effective
    if strain < _SHARING_FAILS:
        return found
    change = np.zeros(PARAMETERS)
    change[[INTERNAL, COUPLING]] = (own.p - found.p)[[INTERNAL, COUPLING]]
    covariance = found.covariance + np.outer(change, change)
    if covariance[INTERNAL, INTERNAL] < own.covariance[INTERNAL, INTERNAL]:
        return replace(found, covariance=covariance)
    return _apart(own) if abs(change[COUPLING]) > _NOTABLE_QC_CHANGE * found.p[COUPLING] else own


def _apart(own: Estimate) -> Estimate:
    return replace(own, notes=[*own.notes, "It does not fit the Qc and φ of the other sweeps, and was fitted alone."])


def _slots(shared: list[int], stretches: list[range]) -> Slots:
    sweeps = stretches[-1].stop
    slots = np.full((sweeps, PARAMETERS), -1)
    slots[:, shared] = range(len(shared))
    slots[:, [CENTRE, INTERNAL]] = len(shared) + np.arange(2 * sweeps).reshape(-1, 2)
    for stretch in stretches:
        slots[np.ix_(stretch, _GAIN)] = slots.max() + np.arange(1, 3)
    return slots


def _steady_stretches(gains: Reals, variances: Reals, within: range) -> list[range]:
    """Split where the gains before and after differ most, until no difference is significant."""

    def difference(cut: int) -> float:
        sides = (slice(within.start, cut), slice(cut, within.stop))
        weights = [np.sum(1 / variances[side], axis=0) for side in sides]
        before, after = (np.average(gains[side], axis=0, weights=1 / variances[side]) for side in sides)
        return float(np.sum((before - after) ** 2 / (1 / weights[0] + 1 / weights[1])))

    if len(within) == 1 or difference(cut := max(within[1:], key=difference)) < _GAINS_DIFFER:
        return [within]
    halves = (range(within.start, cut), range(cut, within.stop))
    return [stretch for half in halves for stretch in _steady_stretches(gains, variances, half)]
