"""Keep a bounded sample of an ensemble while it is read: every realization, at a subset of the frequencies."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cryocal.arrays import Complexes, Reals, phasor
from cryocal.chaos.noise import roughness

POINTS = 2048

_MAX_REALIZATIONS_AT_FULL_DETAIL = 128
_MIN_POINTS = 256


@dataclass(frozen=True)
class Sample:
    names: list[str]
    frequency_hz: Reals
    s: Complexes
    """The S-parameters, as `(realization, frequency, 2, 2)`."""
    roughness: Reals
    """See `noise.roughness`."""
    delay_s: Reals
    """The round-trip delay of each port's mean reflection, which needs the full grid."""


def take_sample(frequency_hz: Reals, at: NDArray[np.intp], realizations: Iterable[tuple[str, Complexes]]) -> Sample:
    """Keep the points `at` of each named realization, and fewer as their number grows, to limit memory."""
    names: list[str] = []
    kept: list[Complexes] = []
    reflection = np.zeros((2, len(frequency_hz)), np.complex64)
    rough, capacity = np.full((len(at), 2, 2, 2), np.nan), _MAX_REALIZATIONS_AT_FULL_DETAIL
    previous = None
    for name, s in realizations:
        with np.errstate(all="ignore"):
            for port, total in enumerate(reflection):
                own = s[:, port, port].astype(np.complex64)
                own[~(np.abs(own) < 2)] = 0
                total += own
            kept.append(s[at].astype(np.complex64))
            if len(names) < 2:
                rough, previous = (rough, s) if previous is None else (roughness(s - previous, at), None)
        names.append(name)
        if len(kept) > capacity and len(at) >= 2 * _MIN_POINTS:
            half = np.linspace(0, len(at) - 1, len(at) // 2, dtype=np.intp)
            at, rough, kept, capacity = at[half], rough[half], [each[half] for each in kept], 2 * capacity
    delay_s = np.array([_delay_s(frequency_hz, port) for port in reflection])
    return Sample(
        names, frequency_hz[at], np.array(kept, np.complex64).reshape(len(kept), len(at), 2, 2), rough, delay_s
    )


def _delay_s(frequency_hz: Reals, reflection: Complexes) -> float:
    """Estimate the delay from the phase step between neighbouring points, then refine it over longer steps."""
    delay_s, lag = 0.0, 1
    while lag <= len(frequency_hz) // 4:
        steps_hz = frequency_hz[lag:] - frequency_hz[:-lag]
        turns = reflection[lag:] * reflection[:-lag].conj() * phasor(2 * np.pi * delay_s * steps_hz)
        short = steps_hz <= 1.01 * np.median(steps_hz)  # on an uneven grid the long steps may wrap
        if (step_hz := steps_hz[short].mean()) > 0:
            delay_s -= float(np.angle(turns[short].sum()) / (2 * np.pi * step_hz))
        lag *= 3
    return delay_s
