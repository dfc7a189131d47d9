"""The band-pass time-domain view of a trace, and gating."""

import numpy as np

from cryocal.arrays import Complexes, Mask, Reals
from cryocal.errors import InputError

_KAISER_BETA = 6.0  # side lobes at -44 dB, as in an analyser's normal window
_OVERSAMPLING = 4
_FEWEST_POINTS = 16
_EDGE_WIDTH = 2.0  # of the gate, in units of 1/span


def impulse_response(frequency_hz: Reals, values: Complexes, reliable: Mask) -> tuple[Reals, Complexes]:
    """Return times and the response, in which an echo of size Γ has a peak of |Γ|. Reflections count both ways."""
    time_s = _times_s(frequency_hz)
    window = np.kaiser(len(values), _KAISER_BETA)
    response = np.fft.ifft(_filled(values, reliable) * window, len(time_s)) * len(time_s) / window.sum()
    response *= np.exp(2j * np.pi * frequency_hz[0] * time_s)
    return np.fft.fftshift(time_s), np.fft.fftshift(response)


def gated(frequency_hz: Reals, values: Complexes, reliable: Mask, gate_s: tuple[float, float]) -> Complexes:
    """Keep what arrives between two times. The gate passes half at those times.

    The result is exact for one echo in the middle of the gate, and least accurate at the ends of the band.
    """
    require_gate(frequency_hz, gate_s)
    time_s, (start_s, stop_s), (edge_s, period_s) = _times_s(frequency_hz), sorted(gate_s), _scales_s(frequency_hz)
    centre_s = (start_s + stop_s) / 2
    from_centre_s = np.abs((time_s - centre_s + period_s / 2) % period_s - period_s / 2)
    gate = 0.5 + 0.5 * np.sin(np.pi * np.clip(((stop_s - start_s) / 2 - from_centre_s) / edge_s, -0.5, 0.5))
    window = np.kaiser(len(values), _KAISER_BETA)

    def passed(trace: Complexes) -> Complexes:
        return np.fft.fft(np.fft.ifft(trace * window, len(time_s)) * gate)[: len(values)]

    echo = np.exp(-2j * np.pi * frequency_hz * centre_s)
    return np.where(np.isfinite(values), passed(_filled(values, reliable)) * echo / passed(echo), np.nan)


def is_even(frequency_hz: Reals) -> bool:
    """Return whether a grid has enough points, evenly spaced, for the time domain."""
    even_hz = np.linspace(frequency_hz[0], frequency_hz[-1], len(frequency_hz))
    return len(even_hz) >= _FEWEST_POINTS and np.abs(frequency_hz - even_hz).max() <= 0.02 * (even_hz[1] - even_hz[0])


def require_even(frequency_hz: Reals) -> None:
    if not is_even(frequency_hz):
        raise InputError(f"The time domain needs {_FEWEST_POINTS} or more evenly spaced frequencies.")


def require_gate(frequency_hz: Reals, gate_s: tuple[float, float]) -> None:
    require_even(frequency_hz)
    (start_s, stop_s), (edge_s, period_s) = sorted(gate_s), _scales_s(frequency_hz)
    if not 2 * edge_s <= stop_s - start_s < period_s:
        raise InputError(
            f"The gate is {(stop_s - start_s) * 1e9:.3g} ns wide. On this grid it must be between "
            f"{2 * edge_s * 1e9:.3g} ns and {period_s * 1e9:.3g} ns."
        )
    if max(-start_s, stop_s) > period_s:
        raise InputError(f"The gate must lie within {period_s * 1e9:.3g} ns of 0, after which the response repeats.")


def _scales_s(frequency_hz: Reals) -> tuple[float, float]:
    """Return the width of a gate's edge, and the time after which the response repeats."""
    span_hz = float(np.ptp(frequency_hz))
    return _EDGE_WIDTH / span_hz, (len(frequency_hz) - 1) / span_hz


def _times_s(frequency_hz: Reals) -> Reals:
    require_even(frequency_hz)
    return np.fft.fftfreq(_OVERSAMPLING * len(frequency_hz), np.ptp(frequency_hz) / (len(frequency_hz) - 1))


def _filled(values: Complexes, reliable: Mask) -> Complexes:
    """Bridge unreliable points with straight lines, since one wild value would spread over all times."""
    known = np.flatnonzero(np.isfinite(values) & reliable)
    return np.asarray(np.interp(np.arange(len(values)), known, values[known]) if known.size else values, complex)
