"""Is a sweep fit to keep? This is asked as it is taken, while it can still be repeated."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from cryocal.arrays import Complexes
from cryocal.config.root import Config
from cryocal.plans.steps import STANDARD_ROLES, Measure
from cryocal.sweep import Sweep, trace_of

FEWEST_POINTS = 32
"""With fewer points, a sweep's noise cannot be told from its signal."""

_FEW_HOLES = 0.01
_SAME, _TOO_NOISY_TO_TELL = 0.03, 0.15


@dataclass(frozen=True)
class Doubt:
    """A reason to repeat a sweep."""

    text: str
    switches: bool = False
    """Whether resetting the switches may remove the cause."""
    repeats: float = math.inf
    """How often the sweep is worth repeating, within the limit for all retries."""
    bearable: bool = False
    """Whether the sweep is kept, with a warning, if repeating does not help."""
    topic: str | None = None
    """Once a sweep has been kept despite a doubt on this topic, later doubts on it are ignored."""


@dataclass(frozen=True)
class EarlierSweeps:
    """What a new sweep can be compared with."""

    last: Sweep | None
    switches_moved: bool
    """Whether the switches were pulsed since the last sweep that was kept."""
    standard: Callable[[str], Sweep | None]
    """Reads the standard with this role from the sweep's own calibration."""
    on_last_path: Callable[[], Sweep | None]
    """Reads a sweep on the same frequencies of whatever was selected before."""


@np.errstate(all="ignore")
def data_doubt(sweep: Sweep, last: Sweep | None) -> Doubt | None:
    """Look for data that the analyser cannot have measured."""
    traces = {name: trace_of(sweep.s, name) for name in sweep.parameters}
    values = np.column_stack([*traces.values(), *(sweep.switch_terms or ())])
    if holes := np.count_nonzero(~np.isfinite(values).all(axis=1)):
        text = f"The analyser sent values that are not finite at {holes} of {len(values)} frequencies."
        return Doubt(text, repeats=2, bearable=True) if holes <= _FEW_HOLES * len(values) else Doubt(text)
    # A transmission can be zero throughout, so it is looked at only where there is no reflection.
    for name in [name for name in traces if name in ("S11", "S22")] or traces:
        if (traces[name] == traces[name][0]).all():
            return Doubt(f"The analyser's data are frozen: {name} has one value at every frequency.")
    # Noise alone makes two sweeps differ.
    if last is not None and last.s.shape == sweep.s.shape and ((last.s == sweep.s) & (sweep.s != 0)).all(axis=0).any():
        return Doubt("The analyser's data are frozen: a trace is that of the sweep before, to the last digit.")
    return None


def not_moved(step: Measure, sign: str, *, sure: bool) -> Doubt:
    """Return the doubt that a switch has not moved. `sign` says what the sweep shows."""
    return Doubt(f"A switch seems not to have moved: {step.name} {sign}.", True, repeats=1, bearable=not sure)


@np.errstate(all="ignore")
def switch_doubt(step: Measure, sweep: Sweep, earlier: EarlierSweeps, config: Config) -> Doubt | None:
    """Judge the first sweep after pulses. Only the data can show that a latching switch has moved."""
    if (before := earlier.on_last_path()) is not None and _alike(sweep.s, before.s):
        # Two devices may well be alike, and a plain device may be like a line.
        sure = before.info.role in STANDARD_ROLES and step.role != "device"
        sure = sure and "verification" not in (before.info.role, step.role)  # it may be a copy of a standard
        return not_moved(step, f"looks the same as {before.info.name}", sure=sure)
    if step.role == "thru":
        return transmission_doubt(step, sweep)
    if step.role not in ("reflect", "line") or (thru := earlier.standard("thru")) is None:
        return None
    if step.role == "reflect":
        return _reflect_doubt(step, sweep, thru, config)
    if not _median(np.abs(_both_ways(sweep.s))) > 0.01 * _median(np.abs(_both_ways(thru.s))):
        return not_moved(step, "hardly transmits", sure=True)
    return None


@np.errstate(all="ignore")
def transmission_doubt(step: Measure, sweep: Sweep) -> Doubt | None:
    """Judge the first sweep after pulses of something that should transmit."""
    s21 = sweep.s[:, 1, 0]
    if len(s21) < FEWEST_POINTS or _coherent_power(s21) > 3.5 * mean_power(s21) / math.sqrt(len(s21)):
        return None
    sign = "does not transmit above the noise, unless the power is too low to tell"
    return not_moved(step, sign, sure=step.is_standard)


def mean_power(values: Complexes) -> float:
    return float(np.mean(np.abs(np.nan_to_num(values)) ** 2))


def _reflect_doubt(step: Measure, sweep: Sweep, thru: Sweep, config: Config) -> Doubt | None:
    # Whatever the error boxes and gains are, this is close to the product of the two reflections.
    change = sweep.s - thru.s
    product = change[:, 0, 0] * change[:, 1, 1] / _both_ways(thru.s)
    standards = config.bench.standards
    assert standards is not None
    assert standards.reflect is not None
    offset_rad = (
        8 * np.pi * sweep.frequency_hz * math.sqrt(standards.eps_eff) * standards.reflect.offset_m / 299_792_458
    )
    if _median(np.abs(_both_ways(sweep.s) / _both_ways(thru.s))) > 0.25:
        return not_moved(step, "transmits as much as the thru did", sure=True)
    if not _median(np.abs(product)) > 0.1:
        return not_moved(step, "does not reflect on both ports", sure=True)
    if _median(np.abs(np.angle(product * np.exp(1j * offset_rad)))) > np.radians(70):
        return not_moved(step, "reflects from elsewhere than its offset says", sure=False)
    return None


def _both_ways(s: Complexes) -> Complexes:
    return s[:, 1, 0] * s[:, 0, 1]


def _median(values: Any) -> float:
    return float(np.median(np.nan_to_num(values)))


def _alike(s: Complexes, other: Complexes) -> bool:
    """Each parameter is compared on its own scale, because a warm connector may reflect more than all cold parts."""
    could_tell = False
    for own, theirs in zip(s.reshape(-1, 4).T, other.reshape(-1, 4).T, strict=True):
        if np.isnan(own).all() or np.isnan(theirs).all():  # not measured
            continue
        weaker, signal = sorted((mean_power(own), mean_power(theirs)))
        difference = mean_power(own - theirs)
        noise = difference - _coherent_power(own - theirs) if len(own) >= FEWEST_POINTS else 0.0
        if noise < _TOO_NOISY_TO_TELL**2 * signal:
            could_tell = True
            if difference > _SAME**2 * signal + 1.5 * noise:
                return False
        elif signal > 2 * weaker or _coherent_power(own - theirs) > difference / 2:
            return False
    return could_tell


def _coherent_power(trace: Complexes) -> float:
    """A signal keeps its phase from point to point, whatever the delay. Noise does not."""
    return float(abs(np.mean(np.nan_to_num(trace[1:] * trace[:-1].conj()))))
