"""The public functions that fit the TLS and thermal models to the user's own points."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from cryocal.arrays import Reals
from cryocal.errors import InputError
from cryocal.resonators.thermal import Thermal, fit_shift
from cryocal.resonators.thermal_loss import LossSurface, fit_loss
from cryocal.resonators.tls import (
    FEWEST_POWERS,
    NOT_FALLING,
    Tls,
    TlsOptions,
    falls_with_power,
    solve_curve,
    thermal_factor,
    tls_of,
)
from cryocal.resonators.tls_solver import LossCurve

_UNSTATED_QI_ERROR, _UNSTATED_FR_ERROR = 1e-5, 1e-12  # so small that the error floor takes their place


def fit_tls(
    photons: ArrayLike,
    qi: ArrayLike,
    qi_err: ArrayLike | None = None,
    *,
    fr_hz: float | None = None,
    temperature_k: float | None = None,
    error_floor: float | None = None,
    n_c: float | None = None,
    beta: float | None = None,
    loss_other: float | None = None,
) -> Tls:
    """Fit 1/Qi = F δ0 tanh(h fr / 2kT) / (1 + n/nc)^β + δ_other to every point. Rows with NaN are passed over.

    qi_err: one standard deviation. Without it, the errors come from the scatter about the fit.
    fr_hz, temperature_k: without them the tanh is 1.
    error_floor: a share of each loss to add to its error. By default it is as large as the scatter requires.
    n_c, beta, loss_other: values to hold.
    """
    if temperature_k is not None and fr_hz is None:
        raise InputError("A temperature needs fr_hz too, for tanh(h fr / 2kT).")
    _require_positive(fr_hz=fr_hz, temperature_k=temperature_k, n_c=n_c, beta=beta)
    _require_positive(error_floor=error_floor or None, loss_other=loss_other or None)
    columns = _columns(photons=photons, qi=qi, qi_err=qi_err)
    loss, loss_err = _losses(columns)
    if len(loss) < FEWEST_POWERS:
        return Tls(False, warnings=[f"The TLS model needs {FEWEST_POWERS} points, and there are {len(loss)}."])
    thermal = np.full(len(loss), thermal_factor(fr_hz or 0.0, temperature_k))
    curve = LossCurve(columns["photons"], loss, np.diag(loss_err**2), thermal, np.full(len(loss), np.inf))
    if not falls_with_power(curve):
        return Tls(False, warnings=[NOT_FALLING])
    options = TlsOptions(error_floor=error_floor, n_c=n_c, beta=beta, loss_other=loss_other)
    tls = tls_of(solve_curve(curve, options), options, 0.0)
    return replace(tls, warnings=tls.warnings + tls.one_photon.warnings())


def fit_thermal(
    temperature_k: ArrayLike,
    fr_hz: ArrayLike,
    fr_err_hz: ArrayLike | None = None,
    *,
    qi: ArrayLike | None = None,
    qi_err: ArrayLike | None = None,
    photons: ArrayLike | None = None,
    tc_k: float | None = None,
) -> Thermal:
    """Fit the frequency against temperature, for F δ0, Tc and the kinetic fraction. Rows with NaN are passed over.

    qi, photons: with these the loss is fitted too, over power and temperature, and is in `joint`.
    tc_k: a value to hold.
    """
    _require_positive(tc_k=tc_k)
    if (qi is None) != (photons is None):
        raise InputError("The fit of the loss needs both qi and photons.")
    columns = _columns(
        temperature_k=temperature_k, fr_hz=fr_hz, fr_err_hz=fr_err_hz, qi=qi, qi_err=qi_err, photons=photons
    )
    kelvins, frequency_hz = columns["temperature_k"], columns["fr_hz"]
    if len(kelvins) and frequency_hz.min() < 1e6:
        raise InputError(f"Give fr_hz in hertz; it holds {frequency_hz.min():g}.")
    # Rows at one temperature share the error of the thermometer, so each temperature counts once.
    levels_k, level = np.unique(kelvins, return_inverse=True)
    weights = columns.get("fr_err_hz", _UNSTATED_FR_ERROR * frequency_hz) ** -2.0
    totals = np.bincount(level, weights)
    thermal = fit_shift(levels_k, np.bincount(level, weights * frequency_hz) / totals, totals**-0.5, tc_k)
    if qi is None or not len(kelvins):
        return thermal
    surface = LossSurface(float(frequency_hz.max()), kelvins, columns["photons"], *_losses(columns))
    return replace(thermal, joint=fit_loss(surface, thermal.tc_k, tc_k))


def _require_positive(**values: float | None) -> None:
    for name, value in values.items():
        if value is not None and not 0 < value < math.inf:
            raise InputError(f"{name} must be above 0, not {value!r}.")


def _columns(**given: ArrayLike | None) -> dict[str, Reals]:
    """Return the arrays that were given, without the rows that have a NaN. A single number stands for every row."""
    present = {name: value for name, value in given.items() if value is not None}
    try:
        arrays = np.broadcast_arrays(*(np.asarray(value, float) for value in present.values()))
    except (TypeError, ValueError) as error:
        raise InputError(f"Give {', '.join(present)} as arrays of numbers, all of one length ({error}).") from error
    table = np.array([array.ravel() for array in arrays])
    columns = dict(zip(present, table[:, np.isfinite(table).all(axis=0)], strict=True))
    for name, column in columns.items():
        if (column <= 0).any():
            raise InputError(f"{name} must be above 0, and holds {column.min():g}.")
    return columns


def _losses(columns: dict[str, Reals]) -> tuple[Reals, Reals]:
    qi = columns["qi"]
    return 1 / qi, columns.get("qi_err", _UNSTATED_QI_ERROR * qi) / qi**2
