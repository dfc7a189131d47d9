"""The modes of a hanger's T-junction, from a calibrated two-port (Pitten et al.).

The resonant part of S has rank one, v vᵀ / (κ + 2j (f - fr)). Port 2's plane is shifted until both elements of
v have one phase, which the residues give to first order and with no ambiguity of π. v is then the common mode
that the resonator sees. For a symmetric junction it is (1, 1), the paper's S_CM; for any other lossless one
it is still free of bias, where S_CM is not.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cryocal.arrays import Complexes, Reals, elements
from cryocal.resonators.least_squares import regress, squares
from cryocal.resonators.model import DELAY, LOG_GAIN, Model, lorentzian
from cryocal.resonators.single import Estimate, estimate
from cryocal.resonators.trace import Trace, trace_of

_LIKELY_MISMATCH_S = 5e-9  # a narrow span cannot show the delay, and then none is needed
_SIGNIFICANT = 4.0
_NOTABLE, _UNUSABLE = 0.03, 0.25


@dataclass(frozen=True)
class Junction:
    origin_hz: float
    flipped: bool = False
    phase_rad: float = 0.0
    delay_s: float = 0.0
    tilt_rad: float = np.pi / 4
    """The angle that defines the resonant mode: v = (cos, sin) of it."""

    def aligned(self, frequency_hz: Reals, s: Complexes) -> Complexes:
        """Shift port 2's reference plane: S' = P S P, with P = diag(1, exp(jψ))."""
        shift = np.exp(1j * (self.phase_rad + 2 * np.pi * self.delay_s * (frequency_hz - self.origin_hz)))
        p = np.column_stack([np.ones_like(shift), shift])
        shifted: Complexes = p[:, :, None] * (s.conj() if self.flipped else s) * p[:, None, :]
        return shifted

    def resonant_mode(self, aligned: Complexes) -> Complexes:
        return _project(aligned, self.tilt_rad)

    def idle_mode(self, aligned: Complexes) -> Complexes:
        return _project(aligned, self.tilt_rad + np.pi / 2)


def _project(s: Complexes, angle_rad: float) -> Complexes:
    v = np.array([np.cos(angle_rad), np.sin(angle_rad)])
    projected: Complexes = s @ v @ v
    return projected


def transmission(s: Complexes) -> Complexes:
    return (s[:, 0, 1] + s[:, 1, 0]) / 2


def determinant(s: Complexes) -> Complexes:
    s11, s12, s21, s22 = elements(s)
    return s11 * s22 - s12 * s21


def modes(aligned: Complexes) -> tuple[Complexes, Complexes, Complexes]:
    """Return S_CM, S_DM and μ as defined by Pitten et al."""
    s11, _, _, s22 = elements(aligned)
    return (s11 + s22) / 2 + transmission(aligned), (s11 + s22) / 2 - transmission(aligned), (s11 - s22) / 2


def find_junction(frequency_hz: Reals, s: Complexes) -> Junction:
    """Find the shift of port 2's plane and the resonant mode. Without a resonance, no shift is applied."""
    pole, delays = estimate(trace_of(frequency_hz, determinant(s)), Model("reflection")), 2
    if not pole.detected:
        pole, delays = estimate(trace_of(frequency_hz, transmission(s)), Model("hanger")), 1
    if not pole.detected:
        return Junction(pole.trace.origin_hz)
    origin_hz, offset_hz = pole.fr_hz, frequency_hz - pole.fr_hz
    shape, delay_s = lorentzian(pole.p, frequency_hz - pole.trace.origin_hz), float(pole.p[DELAY]) / delays
    s = s.conj() if pole.flipped else s

    (delay_1_s, variance_1), (delay_2_s, variance_2) = (
        _reflection_delay_s(Trace(origin_hz, offset_hz, s[:, port, port]), shape, delay_s) for port in (0, 1)
    )
    mismatch_s = (delay_2_s - delay_1_s) / 2 / (1 + (variance_1 + variance_2) / 4 / _LIKELY_MISMATCH_S**2)
    undelayed = Junction(origin_hz, delay_s=mismatch_s).aligned(frequency_hz, s)
    undelayed *= np.exp(2j * np.pi * (delay_s - mismatch_s) * offset_hz)[:, None, None]
    c11, c21, c22 = (
        regress(values, np.ones_like(shape), shape)[0][1]
        for values in (undelayed[:, 0, 0], transmission(undelayed), undelayed[:, 1, 1])
    )
    phase_rad = float(np.angle(c11 * c21.conj() + c21 * c22.conj()))
    tilt_rad = float(np.arctan2(2 * abs(c21), abs(c11) - abs(c22))) / 2
    return Junction(origin_hz, pole.flipped, phase_rad, mismatch_s, tilt_rad)


def _reflection_delay_s(trace: Trace, shape: Complexes, delay_s: float) -> tuple[float, float]:
    """Fit one reflection's delay and its variance by Gauss-Newton steps, starting from `delay_s`."""
    one, variance = np.ones_like(shape), np.inf
    for _ in range(4):
        values = trace.without_delay(delay_s)
        residual = regress(values, one, shape)[1]
        slope = regress(-2j * np.pi * trace.offset_hz * (values - residual), one, shape)[1]
        curvature, limit_s = squares(slope) + 1e-300, 0.25 / trace.span_hz
        delay_s += float(np.clip(np.vdot(slope, residual).real / curvature, -limit_s, limit_s))
        variance = squares(residual) / (2 * len(shape)) / curvature
    return delay_s, variance


@dataclass(frozen=True)
class JunctionDiagnostics:
    """Measures of how far a two-port is from a calibrated hanger on a lossless junction."""

    mu_db: float
    conductance: float
    """Pitten's g, from the ratio of the common mode to the differential mode off resonance."""
    conductance_err: float
    nonreciprocity: float
    """The relative difference between S21 and S12, or 0 if it is not significant."""
    leak: float
    """The fraction of the resonance that remains in the differential mode, or 0 if it is not significant."""

    def fault(self) -> str | None:
        return next(self._problems_above(_UNUSABLE), None)

    def doubts(self, *, lossy_coupler: bool) -> Iterator[str]:
        yield from self._problems_above(_NOTABLE)
        if not lossy_coupler and abs(self.conductance) > max(_NOTABLE / 2, _SIGNIFICANT * self.conductance_err):
            level_db = 20 * np.log10((1 - self.conductance) / (1 + self.conductance))
            cause = "a lossy coupler (--lossy-coupler) or " if self.conductance > 0 else ""
            yield (
                f"Off resonance the common mode lies {level_db:+.2f} dB from the differential mode, "
                f"which shows {cause}an error of calibration."
            )

    def _problems_above(self, limit: float) -> Iterator[str]:
        advice = "ERM needs a two-port calibration"
        if self.nonreciprocity > limit:
            yield f"S21 and S12 differ by {self.nonreciprocity:.0%}. {advice}, and amplifiers with stable gain."
        elif self.leak > limit:
            yield f"The differential mode keeps {self.leak:.0%} of the resonance. {advice}, and a hanger."


def inspect(junction: Junction, frequency_hz: Reals, aligned: Complexes, common: Estimate) -> JunctionDiagnostics:
    offset_hz = frequency_hz - common.trace.origin_hz
    undelayed = aligned * np.exp(2j * np.pi * common.p[DELAY] * offset_hz)[:, None, None]
    shape = lorentzian(common.p, offset_hz)
    one, points, variance = np.ones_like(shape), len(shape), 2 * common.noise.white

    def smoothed(values: Complexes) -> Complexes:
        return values - regress(values, one, shape)[1]

    def fraction(values: Complexes, of: Complexes) -> float:
        size = abs(np.vdot(of, values)) / (squares(of) + 1e-300)
        return float(size) if size**2 * squares(of) > _SIGNIFICANT**2 * variance else 0.0

    idle = junction.idle_mode(undelayed)
    idle_level = np.sqrt(max(squares(idle) / points - squares(np.diff(idle)) / (2 * points - 2), 1e-300))
    common_level = np.exp(common.p[LOG_GAIN])
    resonant = regress(smoothed(junction.resonant_mode(undelayed)), one, offset_hz + 0j)[1]
    return JunctionDiagnostics(
        mu_db=float(20 * np.log10(np.median(np.abs(smoothed(modes(undelayed)[2]))) / common_level + 1e-15)),
        conductance=float((idle_level - common_level) / (idle_level + common_level)),
        conductance_err=float(
            np.sqrt(common.covariance[LOG_GAIN, LOG_GAIN] + variance / 2 / points / common_level**2) / 2
        ),
        nonreciprocity=fraction((undelayed[:, 1, 0] - undelayed[:, 0, 1]) / 2, smoothed(transmission(undelayed))) * 2,
        leak=fraction(idle, resonant),
    )
