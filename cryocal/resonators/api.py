"""The public functions for fitting resonators."""

import math
import warnings
from collections.abc import Iterable
from numbers import Real

from numpy.typing import ArrayLike

from cryocal.errors import InputError
from cryocal.resonators.fitting import SweepData, data_of, fit_sweeps
from cryocal.resonators.model import Model
from cryocal.resonators.power_sweep import Attenuation, PowerSweep, SweepAtPower, fit_one_resonator, group_by_resonance
from cryocal.resonators.result import ResonatorFit


def fit_resonator(
    f_hz: ArrayLike,
    s21: ArrayLike,
    mode: str = "hanger",
    *,
    sloping_background: bool = False,
    varying_phi: bool = False,
    lossy_coupler: bool = False,
    delay_s: float | None = None,
    thru_db: float | None = None,
) -> ResonatorFit:
    """Fit one resonance with no starting values. Data that cannot be fitted give `ok=False` and the reason.

    Hanger: S21 = a e^{jα} e^{-2πjfτ} [1 - (Ql/|Qc|) e^{jφ} / (1 + 2jQl (f/fr - 1))], after Probst et al.
    Reflection and ERM have twice the circle. `qc` is |Qc| / cos φ, so that 1/ql = 1/qi + 1/qc.

    s21: the complex trace, or a two-port `(frequency, 2, 2)`. ERM takes a calibrated two-port and aligns
        its planes, or a common mode that is formed already.
    delay_s: the cable delay τ, where it is known.
    """
    model = Model(mode, sloping_background, varying_phi, lossy_coupler, delay_s, thru_db)
    return fit_alone(data_of(f_hz, s21, mode), model)


def fit_alone(data: SweepData, model: Model) -> ResonatorFit:
    if data.fault is not None:
        return ResonatorFit(False, model.mode, warnings=[data.fault, *data.notes])
    return fit_sweeps([data], model).each[0]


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
    thru_db: float | None = None,
) -> list[PowerSweep]:
    """Group sweeps by resonance, and fit each group with a shared environment and Qc. One result for each resonator.

    sweeps: frequencies in Hz, S as for `fit_resonator`, and the source power in dBm. Each is named by its index.
    attenuation_db: from the source to the chip. Without it there is no photon number and no TLS fit.
    """
    model = Model(mode, sloping_background, varying_phi, lossy_coupler, delay_s, thru_db)
    attenuation = None if attenuation_db is None else Attenuation(attenuation_db, attenuation_err_db)
    if temperature_k is not None and not 0 < temperature_k < math.inf:
        raise InputError(f"The temperature must be above 0 K, not {temperature_k!r}.")
    measured: list[SweepAtPower] = []
    for index, sweep in enumerate(sweeps):
        if not (
            isinstance(sweep, tuple | list) and len(sweep) == 3 and isinstance(sweep[2], Real) and abs(sweep[2]) < 300
        ):
            raise InputError(f"Give sweep {index} as (frequencies in Hz, S, source power in dBm).")
        measured.append(SweepAtPower(str(index), data_of(sweep[0], sweep[1], mode), float(sweep[2]), temperature_k))
    if len({sweep.data.s.ndim for sweep in measured}) > 1:
        raise InputError("Give every sweep as a two-port, or every one as a single trace.")
    groups, strays = group_by_resonance(measured, model)
    for name, reason in strays.items():
        warnings.warn(f"Sweep {name} is left out. {reason}", stacklevel=2)
    return [fit_one_resonator(group, model, attenuation) for group in groups]
