"""The transmission terms of SOLT and SOLR, once each port's reflection terms are known."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from cryocal.arrays import Complexes, Reals, elements, two_port
from cryocal.calibration.error_model import ErrorTerms, SwitchTerms
from cryocal.calibration.sol import median

_SMOOTHED_POINTS = 5
_CLEAR_RAD = np.radians(45)
_NOTABLE_MISFIT, _NOTABLE_RIPPLE, _NOTABLE_GAIN = 0.05, 0.01, 0.02


def known_thru(ports: ErrorTerms, raw: Complexes, thru: Complexes) -> ErrorTerms:
    """Complete the twelve terms, without isolation. Each load match is kept as the switch term that causes it."""
    switch_terms, transmissions = [], []
    for near, far in ((0, 1), (1, 0)):
        match, t_near, t_far = ports.source_match[:, near], thru[:, near, near], thru[:, far, far]
        outgoing = raw[:, near, near] - ports.directivity[:, near]
        seen = outgoing / (ports.tracking[:, near, near] + match * outgoing)
        load = (seen - t_near) / (thru[:, 0, 1] * thru[:, 1, 0] + t_far * (seen - t_near))
        tracking = raw[:, far, near] * (1 - match * seen) * (1 - load * t_far) / thru[:, far, near]
        excess = load - ports.source_match[:, far]
        switch_terms.append(excess / (ports.tracking[:, far, far] + ports.directivity[:, far] * excess))
        transmissions.append(tracking * (1 - ports.directivity[:, far] * switch_terms[-1]))
    t11, _, _, t22 = elements(ports.tracking)
    both = two_port(t11, transmissions[1], transmissions[0], t22)
    return replace(ports, tracking=both, switch_terms=(switch_terms[0], switch_terms[1]))


def reciprocal_thru(ports: ErrorTerms, raw: Complexes, switch_terms: SwitchTerms | None) -> ErrorTerms:
    """Complete the terms so that the thru is reciprocal. The sign of transmission is still to be chosen."""
    t11, _, _, t22 = elements(ports.tracking)
    root = np.sqrt(t11 * t22)
    trial = replace(ports, tracking=two_port(t11, root, root, t22), switch_terms=switch_terms)
    s = trial.correct(raw)
    return scaled_transmission(trial, np.sqrt(s[:, 1, 0] / s[:, 0, 1]))


def scaled_transmission(terms: ErrorTerms, factor: Complexes) -> ErrorTerms:
    """Return terms that divide the corrected S21 by `factor`, and multiply S12 by it."""
    t11, t12, t21, t22 = elements(terms.tracking)
    return replace(terms, tracking=two_port(t11, t12 / factor, t21 * factor, t22))


@dataclass(frozen=True)
class Root:
    transmission: Complexes
    delay_s: float
    certain: bool
    """Whether the data or an estimate settled the sign."""


@np.errstate(all="ignore")
def choose_root(
    frequency_hz: Reals, squared: Complexes, *, defined: Complexes | None = None, delay_s: float | None = None
) -> Root:
    """Return the root of S21² whose phase is continuous and, extended in a straight line, is 0 at 0 Hz.

    A definition that the phase follows settles the sign instead. So does a delay, on a band too narrow to be extended.
    """
    estimated = defined is not None or delay_s is not None
    estimate = np.exp(-2j * np.pi * frequency_hz * (delay_s or 0.0)) if defined is None else defined
    turns = np.nan_to_num(np.exp(1j * np.angle(squared / estimate**2)))
    phase_rad, step_rad = _smooth_phase(frequency_hz, turns, only_falling=not estimated)
    half_rad = phase_rad / 2
    anchor_rad, certain = half_rad[0], estimated
    if defined is not None and np.ptp(half_rad) < np.pi / 2:
        anchor_rad = np.median(half_rad)
    elif len(frequency_hz) > _SMOOTHED_POINTS:
        slope, at_zero_rad = np.polyfit(frequency_hz / frequency_hz.max(), half_rad, 1)
        ripple_rad = np.std(half_rad - slope * frequency_hz / frequency_hz.max())
        # Ripple is not noise, and does not average out over the points.
        doubt_rad = 2 * ripple_rad * frequency_hz.mean() / frequency_hz.std()
        reach = frequency_hz.mean() / np.ptp(frequency_hz)
        clear = doubt_rad < _CLEAR_RAD and abs(np.sin(at_zero_rad)) < np.sin(_CLEAR_RAD) and reach < 20
        if clear or not estimated:
            anchor_rad, certain = at_zero_rad, estimated or (clear and abs(step_rad) < np.pi)
    expected = estimate * np.exp(1j * (half_rad - np.pi * np.round(anchor_rad / np.pi)))
    root = np.sqrt(squared)
    total_rad = half_rad + (np.unwrap(np.angle(np.nan_to_num(estimate))) if defined is not None else 0)
    found_s = -(total_rad[-1] - total_rad[0]) / (2 * np.pi * (np.ptp(frequency_hz) or np.inf))
    found_s += (delay_s or 0.0) if defined is None else 0.0
    return Root(np.where((root * expected.conj()).real < 0, -root, root), float(found_s), bool(certain))


def _smooth_phase(frequency_hz: Reals, turns: Complexes, *, only_falling: bool) -> tuple[Reals, float]:
    """Return the unwrapped phase, which single bad points do not disturb, and its usual step between points."""
    if len(turns) <= _SMOOTHED_POINTS:
        return np.unwrap(np.angle(turns)), 0.0
    steps_hz = np.diff(frequency_hz)
    usual_hz = np.sort(steps_hz)[len(steps_hz) // 2]
    steps = (turns[1:] * turns[:-1].conj())[np.abs(steps_hz - usual_hz) <= 0.2 * usual_hz]
    step_rad = float(np.angle(steps.sum()))
    if only_falling and step_rad > 0.5:  # a delay is positive
        step_rad -= 2 * np.pi
    line_rad = step_rad * (frequency_hz - frequency_hz[0]) / usual_hz
    smooth = np.convolve(turns * np.exp(-1j * line_rad), np.ones(_SMOOTHED_POINTS), "same")
    known = smooth != 0
    if not known.any():
        return line_rad, step_rad
    return line_rad + np.interp(frequency_hz, frequency_hz[known], np.unwrap(np.angle(smooth[known]))), step_rad


def known_thru_warnings(terms: ErrorTerms, given: SwitchTerms | None) -> Iterator[str]:
    t11, t12, t21, t22 = elements(terms.tracking)
    if not (misfit := median(np.abs(t12 * t21 / (t11 * t22) - 1))) < 2 * _NOTABLE_MISFIT:
        yield (
            f"The thru's transmission, there and back, differs by {misfit:.0%} from what the one-port standards "
            "predict. Check the thru's definition; amplifier gain that changed would also do this."
        )
    if given is not None and terms.switch_terms is not None:
        found, stated = np.array(terms.switch_terms), np.array(given)
        if median(np.abs(found - stated[::-1])) < 0.5 * median(np.abs(found - stated)):
            yield "The switch terms look exchanged. SOLT does not use them, so its result is not affected."


def reciprocal_thru_warnings(
    terms: ErrorTerms, raw: Complexes, defined: Complexes | None, *, isolated: bool
) -> Iterator[str]:
    """Name the likely cause if the corrected thru is not like its definition, or is not smooth and passive."""

    def misfit(switch_terms: SwitchTerms | None) -> float:
        s = reciprocal_thru(terms, raw, switch_terms).correct(raw)
        if defined is None:
            return _ripple(s)
        transmission = np.minimum(np.abs(s[:, 1, 0] - defined[:, 1, 0]), np.abs(s[:, 1, 0] + defined[:, 1, 0]))
        return median(np.maximum(transmission, np.abs(s - defined)[:, [0, 1], [0, 1]].max(axis=1)))

    given = misfit(terms.switch_terms)
    if terms.switch_terms is not None and given > 1e-4:
        forward, reverse = terms.switch_terms
        causes = {
            "exchanged: the thru comes out better with forward and reverse swapped": (reverse, forward),
            "applied twice: the thru comes out better without them": None,
            "inverted. Forward is a2/b2, and reverse is a1/b1": (1 / forward, 1 / reverse),
        }
        best, cause = min((np.nan_to_num(misfit(other), nan=np.inf), cause) for cause, other in causes.items())
        if best < 0.5 * given:
            yield f"The switch terms look {cause}."
            return
    missing = terms.switch_terms is None and not isolated
    advice = "SOLR needs the switch terms, and none were given." if missing else "Check the standards and switch terms."
    s = terms.correct(raw)
    gain = median(np.sqrt((np.abs(s) ** 2).sum(axis=1).max(axis=1))) - 1
    if defined is not None and given > (_NOTABLE_RIPPLE if missing else _NOTABLE_MISFIT):
        yield f"The corrected thru lies {given:.2g} from its definition. {advice}"
    elif gain > _NOTABLE_GAIN:
        yield f"The corrected thru has a gain of {gain:.0%}. {advice}"
    elif defined is None and missing and given > 1e-4:
        yield f"{advice} Without them the result is right only if the analyser's ports are matched or isolated."


def _ripple(s: Complexes) -> float:
    """Return how much a thru reflects, and how much its transmission varies. Wrong switch terms add to both."""
    steps = median(np.abs(np.diff(np.abs(s[:, 1, 0])))) if len(s) > 1 else 0.0
    return median(np.abs(s[:, [0, 1], [0, 1]]).max(axis=1)) + steps
