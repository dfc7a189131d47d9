"""Hold a parameter at a value, or keep it within bounds.

Each quantity that users know is one linear equation in the fitted rates. A hold removes one unknown with that
equation, and a bound becomes a hold if the fit would cross it.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from cryocal.arrays import Complexes, Reals
from cryocal.errors import InputError
from cryocal.resonators.least_squares import minimise, regress, slots_of
from cryocal.resonators.model import LOG_GAIN, PHASE, Model
from cryocal.resonators.noise import noise_of
from cryocal.resonators.single import Estimate, smooth_cost

_CONTRADICTED_CHI2 = 16.0


@dataclass(frozen=True)
class _Reduced:
    """A model whose parameters are `base + basis @ unknowns`, with each unknown in the place of a parameter."""

    model: Model
    base: Reals
    basis: Reals
    free: list[int]

    @property
    def parameters(self) -> tuple[str, ...]:
        return self.model.parameters

    def response(self, p: Reals, offset_hz: Reals) -> tuple[Complexes, Complexes]:
        s, jacobian = self.model.response(self.base + self.basis @ p, offset_hz)
        return s, self.basis.T @ jacobian


def _equation(name: str, value: float, found: Estimate) -> tuple[dict[str, float], float]:
    """Return the coefficients by parameter, and the right-hand side, of the equation for `name = value`."""
    origin_hz = found.trace.origin_hz
    rates = {"qi": ["internal_hz"], "qc": ["coupling_hz"], "ql": ["internal_hz", "coupling_hz"]}
    if name in rates:
        return dict.fromkeys(rates[name], 1.0) | {"centre_hz": -1 / value}, origin_hz / value
    if name == "phi_rad":
        return {"skew_hz": 1.0, "coupling_hz": -math.tan(value)}, 0.0
    if name == "fr_hz":
        return {"centre_hz": 1.0}, value - origin_hz
    if name == "gain_db":
        return {"log_gain": 1.0}, value * math.log(10) / 20
    return {name: 1.0}, value


def _value(name: str, found: Estimate) -> float:
    named = found.model.named(found.p)
    losses = {"qi": named["internal_hz"], "qc": named["coupling_hz"], "ql": found.linewidth_hz}
    if name in losses:
        return found.fr_hz / losses[name] if losses[name] > 0 else math.inf
    derived = {
        "phi_rad": math.atan2(named["skew_hz"], named["coupling_hz"]),
        "fr_hz": found.fr_hz,
        "gain_db": named["log_gain"] * 20 / math.log(10),
    }
    return (named | derived).get(name, 0.0)


def within_limits(free: Estimate) -> Estimate:
    """Refit with the model's holds and bounds."""
    limits = free.model.limits
    held = {limit.name: limit.low for limit in limits if limit.low == limit.high}
    found, notes = _holding(free, held) if held else free, list[str]()
    while crossed := [
        (limit.name, bound)
        for limit in limits
        if limit.name not in held
        and (bound := min(max(_value(limit.name, found), limit.low), limit.high)) != _value(limit.name, found)
        and math.isfinite(bound)
    ]:
        name, bound = crossed[0]
        held[name] = bound
        notes.append(f"{name} is held at its bound of {held[name]:.9g}, so it is not measured and has no error bar.")
        found = _holding(free, held)
    values = len(free.trace.s) * (2 if free.model.has_phase else 1)
    if values * (found.noise.residual - free.noise.residual) > (_CONTRADICTED_CHI2 + len(held)) * free.noise.effective:
        own = ", ".join(f"{name} = {_value(name, free):.{9 if name == 'fr_hz' else 4}g}" for name in held)
        notes.append(f"The data contradict what was held. A free fit gives {own}.")
    return replace(found, notes=[*found.notes, *notes])


def _holding(free: Estimate, held: dict[str, float]) -> Estimate:
    model, trace = free.model, free.trace
    equations = [_equation(name, value, free) for name, value in held.items()]
    matrix = np.array([model.vector(coefficients) for coefficients, _ in equations])
    pivots: list[int] = []
    for index in reversed(model.free):  # skew before coupling before loss before centre
        if np.linalg.matrix_rank(matrix[:, [*pivots, index]], tol=1e-13) > len(pivots):
            pivots.append(index)
    if len(pivots) < len(held) or {"qi", "qc", "ql"} <= set(held):
        raise InputError(f"{' and '.join(held)} cannot be held in this fit. Hold fewer parameters.")
    inverse, basis, base = np.linalg.inv(matrix[:, pivots]), np.eye(len(free.p)), np.zeros(len(free.p))
    basis[pivots], base[pivots] = -inverse @ matrix, inverse @ [value for _, value in equations]
    basis[:, pivots] = 0
    reduced = _Reduced(model, base, basis, [index for index in model.free if index not in pivots])
    slots = slots_of(reduced.free, reduced)
    minima = [minimise([trace], start[None], slots, [1.0], reduced) for start in _starts(free, reduced)]
    best = min(minima, key=lambda each: np.nan_to_num(each.cost, nan=np.inf))
    p = base + basis @ best.parameters[0]
    noise = noise_of(trace, best.residuals[0], p, len(reduced.free))
    covariance = basis @ best.covariance()[slots[0][:, None], slots[0]] @ basis.T * noise.effective
    significance = free.significance
    if not free.detected:
        significance = (
            smooth_cost(trace, trace.without_delay(model.named(p)["delay_s"])) - best.cost
        ) / noise.effective
    return replace(
        free, p=p, covariance=covariance, noise=noise, significance=significance, converged=best.converged, shift=None
    )


def _starts(free: Estimate, reduced: _Reduced) -> Iterator[Reals]:
    yield free.p
    if not free.detected:  # the free fit may have settled on noise, so try a typical resonance as well
        rate_hz = free.trace.span_hz / 16
        typical = {"centre_hz": 0.0, "internal_hz": rate_hz, "coupling_hz": rate_hz, "skew_hz": 0.0}
        p = free.model.vector(free.model.named(free.p) | typical)
        log_gain = np.log(regress(free.trace.s, reduced.response(p, free.trace.offset_hz)[0])[0][0])
        p[[LOG_GAIN, PHASE]] += log_gain.real, log_gain.imag
        yield p
