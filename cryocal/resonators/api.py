"""The public functions for fitting resonators."""

import math
import warnings
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import TypedDict, Unpack

from numpy.typing import ArrayLike

from cryocal.errors import InputError
from cryocal.resonators.choice import TraceName
from cryocal.resonators.fitting import data_of
from cryocal.resonators.geometry import AUTO
from cryocal.resonators.power_sweep import Attenuation, PowerSweep, SweepAtPower
from cryocal.resonators.request import fit_at_powers, fit_trace, request_of
from cryocal.resonators.result import ResonatorFit


class FitOptions(TypedDict, total=False):
    """The options that all fits take. `fit_resonator` describes them."""

    thru_db: float | None
    kerr: bool | None
    isolation_db: float | None
    window_hz: tuple[float, float] | None
    hold: Mapping[str, float] | None
    bounds: Mapping[str, tuple[float | None, float | None]] | None


def fit_resonator(
    f_hz: ArrayLike,
    s21: ArrayLike,
    mode: str = "hanger",
    *,
    sloping_background: bool = False,
    varying_phi: bool = False,
    lossy_coupler: bool = False,
    delay_s: float | None = None,
    magnitude_only: bool = False,
    trace_name: str | None = None,
    **options: Unpack[FitOptions],
) -> ResonatorFit:
    """Fit the strongest resonance with no starting values. Data that cannot be fitted give `ok=False` and the reason.

    Hanger: S21 = a e^{jα} e^{-2πjfτ} [1 - (Ql/|Qc|) e^{jφ} / (1 + 2jQl (f/fr - 1))], after Probst et al.
    Reflection and ERM have twice the circle. `qc` is |Qc| / cos φ, so that 1/ql = 1/qi + 1/qc.

    s21: the complex trace, or a two-port `(frequency, 2, 2)`. ERM takes a calibrated two-port and aligns
        its planes, or a common mode that is formed already.
    mode: hanger, reflection, transmission or erm. With auto, `trace_name` (as "S11") and the shape decide.
    delay_s: the cable delay τ, where it is known.
    magnitude_only: `s21` is a linear magnitude, or its phase is to be ignored.
    thru_db: for a transmission, the level of |S21| with a thru in place of the resonator. Qi and Qc need it.
    kerr: whether to fit Kerr nonlinearity. By default the data decide.
    isolation_db: how far leakage lies below the signal. It gives `qi_fano_low` and `qi_fano_high`.
    window_hz: fit only the points from one frequency to another.
    hold, bounds: values, or (low, high) with None for no bound, for any of fr_hz, ql, qi, qc, phi_rad, delay_s,
        gain_db and kerr_shift_hz.
    """
    request = request_of(
        mode,
        sloping_background=sloping_background,
        varying_phi=varying_phi,
        lossy_coupler=lossy_coupler,
        delay_s=delay_s,
        **options,
    )
    return fit_trace(data_of(f_hz, s21, mode, magnitude_only=magnitude_only), request, TraceName(trace_name))[0]


def fit_resonances(
    f_hz: ArrayLike,
    s: ArrayLike,
    mode: str = AUTO,
    *,
    sloping_background: bool = False,
    delay_s: float | None = None,
    magnitude_only: bool = False,
    trace_name: str | None = None,
    **options: Unpack[FitOptions],
) -> list[ResonatorFit]:
    """Fit every resonance of a trace, in order of frequency. The arguments are those of `fit_resonator`.

    If there is none, the list holds one fit with `ok=False` and the reason.
    """
    request = request_of(mode, sloping_background=sloping_background, delay_s=delay_s, **options)
    return fit_trace(data_of(f_hz, s, mode, magnitude_only=magnitude_only), request, TraceName(trace_name), every=True)


def fit_power_sweep(
    sweeps: Iterable[tuple[ArrayLike, ArrayLike, float]],
    mode: str = "hanger",
    *,
    attenuation_db: float | None = None,
    attenuation_err_db: float = 0.0,
    temperature_k: float | None = None,
    sloping_background: bool = False,
    varying_phi: bool = False,
    lossy_coupler: bool = False,
    delay_s: float | None = None,
    magnitude_only: bool = False,
    trace_name: str | None = None,
    **options: Unpack[FitOptions],
) -> list[PowerSweep]:
    """Group sweeps by resonance, and fit each group with a shared environment and Qc. One result for each resonator.

    sweeps: frequencies in Hz, S as for `fit_resonator`, and the source power in dBm. Each is named by its index.
    attenuation_db: from the source to the chip. Without it there is no photon number and no TLS fit.
    """
    request = request_of(
        mode,
        sloping_background=sloping_background,
        varying_phi=varying_phi,
        lossy_coupler=lossy_coupler,
        delay_s=delay_s,
        **options,
    )
    attenuation = None if attenuation_db is None else Attenuation(attenuation_db, attenuation_err_db)
    if temperature_k is not None and not 0 < temperature_k < math.inf:
        raise InputError(f"The temperature must be above 0 K, not {temperature_k!r}.")
    measured: list[SweepAtPower] = []
    for index, sweep in enumerate(sweeps):
        if not (
            isinstance(sweep, tuple | list) and len(sweep) == 3 and isinstance(sweep[2], Real) and abs(sweep[2]) < 300
        ):
            raise InputError(f"Give sweep {index} as (frequencies in Hz, S, source power in dBm).")
        data = data_of(sweep[0], sweep[1], mode, magnitude_only=magnitude_only)
        measured.append(SweepAtPower(str(index), data, float(sweep[2]), temperature_k))
    if len({sweep.data.s.ndim for sweep in measured}) > 1:
        raise InputError("Give every sweep as a two-port, or every one as a single trace.")
    results, strays = fit_at_powers(measured, request, attenuation, TraceName(trace_name))
    for name, reason in strays.items():
        warnings.warn(f"Sweep {name} is left out. {reason}", stacklevel=2)
    return results
