"""Is a sweep fit to keep? Asked as it is taken, while it can still be repeated."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from cryocal.arrays import Complexes
from cryocal.config.root import Config
from cryocal.plans.steps import STANDARD_ROLES, Measure
from cryocal.sweep import Sweep

_FEW_HOLES = 0.01
_SAME, _TOO_NOISY_TO_TELL = 0.03, 0.15
_ROOM_TO_TELL = 1e-3  # in power, between the noise and the thru
_FEWEST_POINTS = 32


@dataclass(frozen=True)
class Doubt:
    text: str
    switches: bool = False
    """Whether resetting the switches may mend it."""
    repeats: float = math.inf
    """How often it is worth repeating the sweep, within the limit for all retries."""
    bearable: bool = False
    """Whether the sweep is kept, with a warning, if repeating does not help."""


@dataclass(frozen=True)
class Others:
    """Earlier sweeps to compare with."""

    last: Sweep | None
    thru: Sweep | None = None
    reflect: Sweep | None = None
    """With `thru`, of the same calibration."""
    on_last_path: Sweep | None = None
    """On the same grid."""


@np.errstate(all="ignore")
def data_doubt(sweep: Sweep, last: Sweep | None) -> Doubt | None:
    values = np.column_stack([sweep.s.reshape(-1, 4), *(sweep.switch_terms or ())])
    if holes := np.count_nonzero(~np.isfinite(values).all(axis=1)):
        text = f"The analyser sent values that are not finite at {holes} of {len(values)} frequencies."
        return Doubt(text, repeats=2, bearable=True) if holes <= _FEW_HOLES * len(values) else Doubt(text)
    if (values[:, [0, 3]] == values[0, [0, 3]]).all(axis=0).any():
        return Doubt("The analyser's data are frozen: a reflection has one value at every frequency.")
    # Noise alone makes two sweeps differ.
    if last is not None and last.s.shape == sweep.s.shape and ((last.s == sweep.s) & (sweep.s != 0)).all(axis=0).any():
        return Doubt("The analyser's data are frozen: a trace is that of the sweep before, to the last digit.")
    return None


@np.errstate(all="ignore")
def switch_doubt(step: Measure, sweep: Sweep, others: Others, config: Config) -> Doubt | None:
    """For the first sweep after pulses. Only the data can show that a latching switch has moved."""
    is_standard = step.role in STANDARD_ROLES

    def doubt(sign: str, *, sure: bool) -> Doubt:
        return Doubt(f"A switch seems not to have moved: {step.name} {sign}.", True, repeats=1, bearable=not sure)

    if (before := others.on_last_path) is not None and _alike(sweep.s, before.s):
        return doubt(f"looks the same as {before.metadata['name']}", sure=before.metadata["role"] in STANDARD_ROLES)
    passed = _median(np.abs(_both_ways(sweep.s)))
    if step.role == "reflect" and others.thru is not None:
        return _reflect_doubt(sweep, others.thru, config, doubt)
    if (
        step.role == "line"
        and others.thru is not None
        and not passed > 0.01 * _median(np.abs(_both_ways(others.thru.s)))
    ):
        return doubt("hardly transmits", sure=True)
    if step.role in ("thru", "scan", "centring") and not _stands_out(sweep.s[:, 1, 0]):
        return doubt("does not transmit above the noise, unless the power is too low to tell", sure=is_standard)
    if step.role == "realization" and others.thru and others.reflect:
        own, floor, full = (_power(each.s[:, 1, 0]) for each in (sweep, others.reflect, others.thru))
        if own <= 2 * floor < _ROOM_TO_TELL * full:
            return doubt("transmits no more than the reflect", sure=False)
    strong = step.sweep is not None and step.sweep.power_dbm >= config.experiment.sweep.power_dbm
    if step.role == "power" and strong and not _resonates(sweep):
        return doubt("holds no resonance", sure=False)
    return None


def chip_doubt(step: Measure, sweep: Sweep) -> Doubt | None:
    """Away from its own resonances a chip looks like a thru, so a thru is looked at on every resonator's grid."""
    if not _resonates(sweep):
        return None
    text = f"{step.name} holds a resonance: a switch seems not to have moved, or the resonance lies in the lines."
    return Doubt(text, switches=True, repeats=1, bearable=True)


def _reflect_doubt(sweep: Sweep, thru: Sweep, config: Config, doubt: Callable[..., Doubt]) -> Doubt | None:
    # Whatever the error boxes and gains, this is close to the product of the two reflections.
    change = sweep.s - thru.s
    product = change[:, 0, 0] * change[:, 1, 1] / _both_ways(thru.s)
    standards = config.bench.standards
    assert standards is not None
    offset_rad = (
        8 * np.pi * sweep.frequency_hz * math.sqrt(standards.eps_eff) * standards.reflect.offset_m / 299_792_458
    )
    if _median(np.abs(_both_ways(sweep.s) / _both_ways(thru.s))) > 0.25:
        return doubt("transmits as much as the thru did", sure=True)
    if not _median(np.abs(product)) > 0.1:
        return doubt("does not reflect on both ports", sure=True)
    if _median(np.abs(np.angle(product * np.exp(1j * offset_rad)))) > np.radians(70):
        return doubt("reflects from elsewhere than its offset says", sure=False)
    return None


@np.errstate(all="ignore")
def wedge_doubt(step: Measure, sweep: Sweep, others: Others) -> Doubt | None:
    """A stepper with no encoder, or a loose coupling, reports angles that the wedge never reached."""
    last, reflect = others.last, others.reflect
    if step.role != "realization" or last is None or reflect is None or last.metadata["role"] != "realization":
        return None
    noise, s21 = _power(np.diff(reflect.s[:, 1, 0])) / 2, sweep.s[:, 1, 0]
    if len(s21) >= _FEWEST_POINTS and _power(s21 - last.s[:, 1, 0]) < 6 * noise < 0.1 * _power(s21):
        text = (
            f"The perturber seems not to have turned: {step.name} differs from {last.metadata['name']} by noise alone."
        )
        return Doubt(text, repeats=0)
    return None


def _both_ways(s: Complexes) -> Complexes:
    return s[:, 1, 0] * s[:, 0, 1]


def _median(values: Any) -> float:
    return float(np.median(np.nan_to_num(values)))


def _power(values: Complexes) -> float:
    return float(np.mean(np.abs(np.nan_to_num(values)) ** 2))


def _alike(s: Complexes, other: Complexes) -> bool:
    """Each parameter on its own scale: behind attenuators, a warm connector reflects more than all that is cold."""
    told = False
    for own, theirs in zip(s.reshape(-1, 4).T, other.reshape(-1, 4).T, strict=True):
        weaker, signal = sorted((_power(own), _power(theirs)))
        difference = _power(own - theirs)
        noise = (difference - _coherent_power(own - theirs)) * (len(own) >= _FEWEST_POINTS)
        if noise < _TOO_NOISY_TO_TELL**2 * signal:
            told = True
            if difference > _SAME**2 * signal + 1.5 * noise:
                return False
        elif signal > 2 * weaker or _coherent_power(own - theirs) > difference / 2:
            return False
    return told


def _coherent_power(trace: Complexes) -> float:
    """Signal keeps its phase from point to point, whatever the delay. Noise does not."""
    return float(abs(np.mean(np.nan_to_num(trace[1:] * trace[:-1].conj()))))


def _stands_out(trace: Complexes) -> bool:
    return len(trace) < _FEWEST_POINTS or _coherent_power(trace) > 3.5 * _power(trace) / math.sqrt(len(trace))


def _resonates(sweep: Sweep) -> bool:
    from cryocal.resonators.search import strongest_resonance  # SciPy is slow to import

    found = strongest_resonance(sweep.frequency_hz, sweep.s[:, 1, 0])
    return bool(found and found[0].linewidth_hz < np.ptp(sweep.frequency_hz) / 3)
