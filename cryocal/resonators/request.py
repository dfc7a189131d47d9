"""Carry out what a user asks of a fit: choose the geometry if need be, apply the window, and fit."""

import functools
import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from cryocal.errors import InputError
from cryocal.resonators.choice import UNNAMED, Choice, TraceName, choose_for_all, may_be_peak
from cryocal.resonators.fitting import SweepData, fit_of, fit_sweeps
from cryocal.resonators.geometry import AUTO
from cryocal.resonators.model import Limit, Model
from cryocal.resonators.power_sweep import Attenuation, PowerSweep, SweepAtPower, fit_one_resonator, group_by_resonance
from cryocal.resonators.resonances import resonances
from cryocal.resonators.result import ResonatorFit, read_as
from cryocal.resonators.single import Estimate
from cryocal.resonators.trace import trace_of
from cryocal.resonators.verdict import OTHERS
from cryocal.units import frequency_text


@dataclass(frozen=True)
class Request:
    model: Model
    chooses_mode: bool = False
    """Whether the data choose the geometry, in place of the model's."""
    window_hz: tuple[float, float] | None = None

    @property
    def mode(self) -> str:
        return AUTO if self.chooses_mode else self.model.mode


def request_of(
    mode: str,
    *,
    sloping_background: bool = False,
    varying_phi: bool = False,
    lossy_coupler: bool = False,
    delay_s: float | None = None,
    thru_db: float | None = None,
    kerr: bool | None = None,
    isolation_db: float | None = None,
    window_hz: tuple[float, float] | None = None,
    hold: Mapping[str, float] | None = None,
    bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
) -> Request:
    """Check the options of `fit_resonator`, and return them as a request."""
    try:
        limits = [Limit(name, float(value), float(value)) for name, value in (hold or {}).items()]
        limits += [
            Limit(name, -math.inf if low is None else float(low), math.inf if high is None else float(high))
            for name, (low, high) in (bounds or {}).items()
        ]
        low_hz, high_hz = (0, 1) if window_hz is None else map(float, window_hz)
    except InputError:
        raise
    except (TypeError, ValueError, AttributeError) as error:
        raise InputError(
            f"Give hold as name: number, and each bound and the window as (low, high) ({error})."
        ) from error
    if not low_hz < high_hz:
        raise InputError(f"The window runs from {low_hz:g} to {high_hz:g} Hz. Give the lower frequency first.")
    names = [limit.name for limit in limits] + ([] if delay_s is None else ["delay_s"])
    if len(set(names)) < len(names):
        raise InputError(f"{max(names, key=names.count)} is both held and bounded, or given twice. Give it once.")
    if "kerr_shift_hz" in names:
        kerr = True
    if "delay_s" in (hold or {}):  # the search for a start can use it
        delay_s, limits = (hold or {})["delay_s"], [limit for limit in limits if limit.name != "delay_s"]
    if mode == AUTO and varying_phi:  # only a hanger has a φ that varies
        mode = "hanger"
    chooses_mode = mode == AUTO
    model = Model(
        "hanger" if mode == AUTO else mode,
        sloping_background,
        varying_phi,
        lossy_coupler,
        delay_s,
        thru_db,
        kerr,
        isolation_db,
        tuple(limits),
    )
    return Request(model, chooses_mode, None if window_hz is None else (low_hz, high_hz))


@np.errstate(all="ignore")  # a fit that diverges ends in NaN, and is then refused with a reason
def fit_trace(
    data: SweepData, request: Request, name: TraceName = UNNAMED, *, every: bool = False
) -> list[ResonatorFit]:
    """Fit the strongest resonance of a sweep, or `every` one in order of frequency."""
    data, model, choice = data.within(request.window_hz), request.model, None
    if data.fault is not None:
        return [ResonatorFit(False, model.mode, warnings=[data.fault, *data.notes])]
    if data.s.ndim == 3:
        return _fit_two_port(data, model, every=every)
    if request.chooses_mode:
        model, choice, found = _choose(data, model, name, every=every)
    else:
        found = resonances(trace_of(data.frequency_hz, data.s), model, every=every)
    if not every:
        return [_explained(fit_of(found[0], data, model), choice)]
    fits = [_explained(fit_of(each, data, model), choice) for each in sorted(found, key=lambda each: each.fr_hz)]
    return [_as_one_of_several(fit) for fit in fits] if len(fits) > 1 else fits


def _as_one_of_several(fit: ResonatorFit) -> ResonatorFit:
    if math.isnan(fit.fr_hz) and fit.estimate:
        fit = fit.noting(f"This is the resonance near {frequency_text(fit.estimate.fr_hz, 7)}.")
    return replace(fit, warnings=[text for text in fit.warnings if not text.startswith(OTHERS)])


def _fit_two_port(data: SweepData, model: Model, *, every: bool) -> list[ResonatorFit]:
    """A junction is aligned for one resonance at a time, so each gets the part of the sweep that is nearest to it."""
    fit = fit_sweeps([data], model).each[0]
    if not (every and fit.other_resonances_hz and fit.estimate):
        return [fit]
    centres_hz = np.sort([fit.estimate.fr_hz, *fit.other_resonances_hz])
    edges_hz = [0.0, *(centres_hz[1:] + centres_hz[:-1]) / 2, math.inf]
    return [fit_trace(data, Request(model, window_hz=window))[0] for window in itertools.pairwise(edges_hz)]


def _choose(
    data: SweepData, model: Model, name: TraceName, *, every: bool = False
) -> tuple[Model, Choice | None, list[Estimate]]:
    """Return the model with the chosen geometry, the choice if there is a resonance, and the fits."""
    trace = trace_of(data.frequency_hz, data.s)

    @functools.cache
    def fitted(mode: str) -> list[Estimate]:
        return resonances(trace, replace(model, mode=mode, limits=()), every=every)

    def chosen(mode: str) -> Choice | None:
        return choose_for_all(fitted(mode), name) if fitted(mode)[0].detected else None

    choice = chosen("transmission") if may_be_peak(data.s) else None
    if choice is None or choice.mode != "transmission":
        choice = chosen(name.mode)
    model = replace(model, mode=choice.mode if choice else name.mode)
    return model, choice, resonances(trace, model, every=every) if model.limits else fitted(model.mode)


def _explained(fit: ResonatorFit, choice: Choice | None) -> ResonatorFit:
    if choice is None:
        return fit
    alternative = read_as(fit, choice.other_mode) if choice.other_mode else None
    fit = replace(fit, mode_reason=choice.reason, alternative=alternative)
    if not choice.is_doubtful or math.isnan(fit.ql):
        return fit
    other = "fits as well, and gives the other Qi shown" if alternative else "with much leakage would look the same"
    return fit.noting(
        f"Fitted as a {choice.mode}, because {choice.reason}. A {choice.other_mode} {other}. Choose with --mode."
    )


@np.errstate(all="ignore")
def fit_at_powers(
    sweeps: Sequence[SweepAtPower], request: Request, attenuation: Attenuation | None, name: TraceName = UNNAMED
) -> tuple[list[PowerSweep], dict[str, str]]:
    """Fit a power sweep. Return each resonator's results, and the reason for each sweep that belongs to none."""
    sweeps = [replace(sweep, data=sweep.data.within(request.window_hz)) for sweep in sweeps]
    model, choice = request.model, None
    if request.chooses_mode:  # the highest power has the largest circle, which tells the most
        for sweep in sorted(sweeps, key=lambda each: -each.power_dbm):
            if choice is None and sweep.data.fault is None:
                model, choice, _ = _choose(sweep.data, request.model, name)
    groups, strays = group_by_resonance(sweeps, model)
    results = [fit_one_resonator(group, model, attenuation) for group in groups]
    return [
        replace(each, points=[replace(point, fit=_explained(point.fit, choice)) for point in each.points])
        for each in results
    ], strays
