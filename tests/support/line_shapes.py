"""Traces of every kind that the fitter knows, written from the physics and with none of its code."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from support.resonator_truth import noisy

FR_HZ = 6e9
DEPTHS = {"hanger": 1, "reflection": 2}


@dataclass(frozen=True)
class Case:
    """A trace with known truth. Positions and rates are in units of `unit_hz`, which is near the linewidth."""

    mode: str
    unit_hz: float
    x: np.ndarray
    values: dict[str, float]
    """Everything that a fit does not know in advance."""
    upwards: bool = True
    magnitude_only: bool = False
    options: dict = field(default_factory=dict)

    @property
    def frequency_hz(self):
        return FR_HZ + self.unit_hz * self.x

    @property
    def fr_hz(self):
        return FR_HZ + self.unit_hz * self.values["centre"]

    def truth(self, quantity):
        """Return the true 1/Qi for "internal", or 1/Ql for "width"."""
        return self.values[quantity] * self.unit_hz / self.fr_hz

    def s(self, **changes):
        v, x = self.values | changes, self.x
        width, coupling, u = v["width"], v["width"] - v.get("internal", 0), x / np.ptp(x) * 2
        detuning = x - v["centre"]
        if "kerr" in v:
            detuning = width * kerr_detuning(detuning / width, v["kerr"] / width, self.upwards)
        shape = 1 / (width + 2j * detuning)
        if self.mode == "transmission":
            s = coupling * shape + complex(v["leak_re"], v["leak_im"])
        else:
            s = 1 - DEPTHS[self.mode] * coupling * (1 + 1j * np.tan(v["phi"])) * shape
        if "centre_2" in v:
            s = s * (1 - v["coupling_2"] * (1 + 1j * np.tan(v["phi_2"])) / (v["width_2"] + 2j * (x - v["centre_2"])))
        s = s * np.exp(v.get("gain", 0) + 1j * v.get("phase", 0) - 2j * np.pi * v.get("turns", 0) * u / 2)
        s = s * (1 + v.get("tilt", 0) * u + v.get("bend", 0) * u**2) * np.exp(1j * v.get("phase_bend", 0) * u**2)
        s = s * 10 ** ((v.get("tilt_db", 0) * u + v.get("bend_db", 0) * u**2) / 20)
        if "echo" in v:
            s = s * (1 + v["echo"] * np.exp(1j * v["echo_phase"] - 1j * np.pi * v["echo_turns"] * u))
        return s

    def noise(self, snr):
        """Return the noise in one quadrature, for a circle whose radius is `snr` times that."""
        v = self.values
        diameter = DEPTHS.get(self.mode, 1) * (1 - v.get("internal", 0) / v["width"]) / np.cos(v.get("phi", 0))
        return np.exp(v.get("gain", 0)) * diameter / 2 / snr

    def measured(self, snr, rng):
        s = noisy(self.s(), self.noise(snr), rng)
        return np.abs(s) if self.magnitude_only else s

    def bound(self, quantity, snr):
        """Return the Cramér-Rao bound on `truth(quantity)`, with all of `values` unknown."""
        rows = []
        for name, value in self.values.items():
            above, below = (self.s(**{name: value + step}) for step in (1e-7, -1e-7))
            change = np.abs(above) - np.abs(below) if self.magnitude_only else (above - below).view(float)
            rows.append(change / 2e-7)
        variance = (np.linalg.pinv(np.array(rows), rcond=1e-7) ** 2).sum(axis=0)[list(self.values).index(quantity)]
        return self.noise(snr) * np.sqrt(variance) * self.unit_hz / self.fr_hz

    def with_values(self, **values):
        return replace(self, values=self.values | values)


def kerr_detuning(drive, shift, upwards):
    """Solve y = drive - shift / (1 + 4y²) as an eigenvalue problem. A sweep stays on its branch while that lasts."""
    companion = np.zeros((len(drive), 3, 3))
    companion[:, 1, 0] = companion[:, 2, 1] = 1
    companion[:, 0] = np.column_stack([drive, np.full_like(drive, -1 / 4), (drive - shift) / 4])
    roots = np.linalg.eigvals(companion)
    real = np.where(roots.imag == 0, roots.real, np.nan)
    return np.nanmin(real, axis=1) if upwards else np.nanmax(real, axis=1)


def _signed(rng, low, high):
    return rng.choice([-1, 1]) * rng.uniform(low, high)


def hanger(rng, linewidths=(6, 20), points=401):
    """Qi/Qc from 0.3 to 10, |φ| up to 0.6, off centre, behind up to 80 ns of cable."""
    span, unit_hz = rng.uniform(*linewidths), FR_HZ / 10 ** rng.uniform(4, 5.7)
    values = {
        "centre": rng.uniform(-0.15, 0.15) * span,
        "width": 1.0,
        "internal": 1 / (1 + 0.3 * 33 ** rng.uniform()),
        "phi": rng.uniform(-0.6, 0.6),
        "gain": rng.uniform(-6, 1),
        "phase": rng.uniform(-np.pi, np.pi),
        "turns": rng.uniform(0, 80e-9) * span * unit_hz,
    }
    return Case("hanger", unit_hz, np.linspace(-span / 2, span / 2, points), values)


def reflection(rng):
    return replace(hanger(rng), mode="reflection").with_values(phi=rng.uniform(-0.1, 0.1))


def transmission(rng):
    """A peak whose insertion loss is not known, with leakage up to a fifth of its height."""
    case = hanger(rng)
    leak = rng.uniform(0, 0.2) * np.exp(2j * np.pi * rng.uniform())
    values = {name: value for name, value in case.values.items() if name not in ("phi", "internal")}
    return replace(case, mode="transmission", values=values | {"leak_re": leak.real, "leak_im": leak.imag})


def calibrated_transmission(rng):
    """A peak with a known thru level and delay, which gives Qi."""
    case, internal = transmission(rng), rng.uniform(0.2, 0.8)
    values = {name: value for name, value in case.values.items() if name not in ("gain", "turns")}
    values |= {"internal": internal} | {name: values[name] * (1 - internal) for name in ("leak_re", "leak_im")}
    return replace(case, values=values, options={"thru_db": 0.0, "delay_s": 0.0})


def kerr(rng):
    return hanger(rng).with_values(kerr=_signed(rng, 0.15, 0.7))


def bifurcated(rng):
    case = hanger(rng, linewidths=(12, 20))
    return replace(case, upwards=bool(rng.integers(2))).with_values(kerr=_signed(rng, 0.9, 3))


def tilted(rng):
    return hanger(rng).with_values(tilt=_signed(rng, 0.03, 0.3))


def bent(rng):
    case = hanger(rng, linewidths=(10, 40))
    return case.with_values(tilt=rng.uniform(-0.2, 0.2), bend=_signed(rng, 0.1, 0.3), phase_bend=rng.uniform(-0.3, 0.3))


def rippled(rng):
    case = hanger(rng, linewidths=(20, 50), points=801)
    return case.with_values(echo=rng.uniform(0.03, 0.15), echo_phase=rng.uniform(0, 6), echo_turns=rng.uniform(1.5, 5))


def wide(rng):
    case = hanger(rng, linewidths=(200, 500), points=4001)
    return case.with_values(echo=rng.uniform(0.05, 0.2), echo_phase=rng.uniform(0, 6), echo_turns=rng.uniform(0.5, 4))


def overlapping(rng):
    """A second, weaker dip between 0.7 and 4 linewidths away."""
    case, width = hanger(rng, linewidths=(14, 24), points=801), rng.uniform(0.5, 1.5)
    return case.with_values(
        centre_2=case.values["centre"] + _signed(rng, 0.7, 4),
        width_2=width,
        coupling_2=width * (1 - case.values["internal"]) * rng.uniform(0.3, 0.7),
        phi_2=rng.uniform(-0.3, 0.3),
    )


def magnitude(rng):
    return replace(hanger(rng), magnitude_only=True, options={"magnitude_only": True})


def tilted_in_db(rng):
    return hanger(rng).with_values(tilt_db=_signed(rng, 0.3, 3))


def bent_in_db(rng):
    case = hanger(rng, linewidths=(10, 40))
    return case.with_values(tilt_db=rng.uniform(-2, 2), bend_db=_signed(rng, 1, 3), phase_bend=rng.uniform(-0.3, 0.3))


def slow_ripple(rng):
    """Less than one period of a standing wave, which no polynomial describes exactly."""
    case = hanger(rng, linewidths=(10, 40))
    return case.with_values(echo=rng.uniform(0.05, 0.2), echo_phase=rng.uniform(0, 6), echo_turns=rng.uniform(0.3, 1))


KINDS: tuple[Callable[[np.random.Generator], Case], ...] = (
    hanger,
    reflection,
    transmission,
    calibrated_transmission,
    kerr,
    bifurcated,
    tilted,
    bent,
    rippled,
    wide,
    overlapping,
    magnitude,
    tilted_in_db,
    bent_in_db,
    slow_ripple,
)


def _on_tilt(case, rng):
    return case.with_values(tilt=rng.uniform(-0.2, 0.2))


def _in_reflection(case):
    return replace(case, mode="reflection").with_values(phi=case.values["phi"] / 6)


def _without_phase(case):
    return replace(case, magnitude_only=True, options={"magnitude_only": True})


def kerr_on_tilt(rng):
    return _on_tilt(kerr(rng), rng)


def bifurcated_on_tilt(rng):
    return _on_tilt(bifurcated(rng), rng)


def overlapping_on_tilt(rng):
    return _on_tilt(overlapping(rng), rng)


def kerr_peak(rng):
    return transmission(rng).with_values(kerr=_signed(rng, 0.15, 0.7))


def bifurcated_reflection(rng):
    return _in_reflection(bifurcated(rng))


def wide_reflection(rng):
    return _in_reflection(wide(rng))


def tilted_magnitude(rng):
    return _without_phase(tilted(rng))


def rippled_magnitude(rng):
    return _without_phase(rippled(rng))


COMBINED = (
    kerr_on_tilt,
    bifurcated_on_tilt,
    overlapping_on_tilt,
    kerr_peak,
    bifurcated_reflection,
    wide_reflection,
    tilted_magnitude,
    rippled_magnitude,
)


def error_of(case, fit):
    """Return the quantity by which a fit is judged, the fit's error in it, and the fit's own standard error."""
    if "internal" in case.values:
        return "internal", fit.loss - case.truth("internal"), fit.loss_err
    return "width", 1 / fit.ql - case.truth("width"), fit.ql_err / fit.ql**2


def with_radial_noise(truth, frequency_hz, snr, rng):
    """Return a `Truth`'s trace with Probst's noise, which moves each point only along the circle's radius."""
    outer = replace(truth, qc=np.inf, loss=1.0).s(frequency_hz)
    centre = 1 - truth.depth * truth.ql / truth.qc * (1 + 1j * np.tan(truth.phi_rad)) / 2
    from_centre = truth.s(frequency_hz) / outer - centre
    return outer * (centre + from_centre * (1 + rng.standard_normal(len(outer)) / snr))


def survey(rng, count=30, mode="hanger", snr=50):
    """Return frequencies, S, and the fr, Ql and Qi of many resonators on a rippled line. Some overlap by chance."""
    frequency_hz = FR_HZ + 1e4 * np.arange(600 * count)
    fr_hz = np.sort(rng.uniform(frequency_hz[200], frequency_hz[-200], count))
    width_hz, share = 1e5 * 2 ** rng.uniform(0, 1.5, count), rng.uniform(0.3, 0.9, count)
    phi = rng.uniform(-0.5, 0.5, count) * (mode == "hanger")
    shapes = (share * (1 + 1j * np.tan(phi)))[:, None] / (1 + 2j * (frequency_hz - fr_hz[:, None]) / width_hz[:, None])
    s = shapes.sum(axis=0) + 0.01 if mode == "transmission" else (1 - DEPTHS[mode] * shapes).prod(axis=0)
    s *= np.exp(-2j * np.pi * 60e-9 * frequency_hz) * (1 + 0.1 * np.exp(-2j * np.pi * 20e-9 * frequency_hz))
    return frequency_hz, noisy(s, 0.3 / snr, rng), fr_hz, fr_hz / width_hz, fr_hz / width_hz / (1 - share)
