"""One resonator of one sample, with all that its sweeps give against power, temperature and time."""

import math
import statistics
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import scipy.linalg

from cryocal.experiments.resonator.choosing import tls_options
from cryocal.resonators.power_sweep import PowerPoint, PowerSweep, with_new_tls
from cryocal.resonators.result import numbers_of
from cryocal.resonators.thermal import THERMOMETER_SHARE, Thermal, fit_shift
from cryocal.resonators.thermal_loss import LossSurface, fit_loss
from cryocal.resonators.time_series import TimeSeries, time_series_of
from cryocal.resonators.tls import Tls
from cryocal.resonators.tls_points import OUTSIDE_RANGE, flag_of, temperature_groups
from cryocal.studies.names import order_in_time
from cryocal.studies.sample import Block, Origin
from cryocal.sweep import timestamp
from cryocal.units import temperature_text

_DISAGREEING_SIGMAS, _DISAGREEING_RATIO = 3.0, 1.5


@dataclass(frozen=True)
class Resonator:
    """One of `Study.resonators`. Qi at one photon, `points` and `tls` are those of the coldest power sweep."""

    sample: str
    name: str
    """It is the same in every cooldown of one resonator."""
    label: str
    base: PowerSweep
    power_sweeps: list[PowerSweep]
    """One for each temperature, coldest first."""
    thermal: Thermal | None
    time_series: list[TimeSeries]
    origins: Mapping[str, Origin] = field(repr=False)

    @property
    def fr_hz(self) -> float:
        """The median over the points, since the highest powers can pull the resonance."""
        known_hz = [point.fit.fr_hz for point in self.points if math.isfinite(point.fit.fr_hz)]
        return statistics.median(known_hz) if known_hz else self.base.fr_hz

    @property
    def qi_one_photon(self) -> float:
        return self.base.qi_one_photon

    @property
    def qi_one_photon_err(self) -> float:
        return self.base.qi_one_photon_err

    @property
    def points(self) -> list[PowerPoint]:
        return self.base.points

    @property
    def all_points(self) -> list[PowerPoint]:
        """The points at every temperature."""
        return [point for sweep in self.power_sweeps for point in sweep.points]

    @property
    def tls(self) -> Tls | None:
        return self.base.tls

    @property
    def qc(self) -> tuple[float, float]:
        """The coupling Q and its error, from the sweep that fixes it best."""
        fits = [point.fit for point in self.points if math.isfinite(point.fit.qc_err)]
        return min(((fit.qc, fit.qc_err) for fit in fits), key=lambda pair: pair[1], default=(math.nan, math.nan))

    def summary(self) -> dict[str, Any]:
        """Return the results as a dictionary ready for JSON."""
        summary = {"sample": self.sample, "name": self.name, "label": self.label} | self._summary_of(self.base)
        summary |= {
            key: value if math.isfinite(value) else None for key, value in zip(("qc", "qc_err"), self.qc, strict=True)
        }
        summary["fr_hz"] = self.fr_hz
        attenuation_db = round(self.points[0].power_dbm - self.points[0].chip_power_dbm, 6)
        summary["attenuation_db"] = attenuation_db if math.isfinite(attenuation_db) else None
        if self.thermal is not None:
            summary["thermal"] = numbers_of(self.thermal)
            summary["temperatures"] = [self._summary_of(sweep) for sweep in self.power_sweeps]
        return summary | {"time_series": [numbers_of(series) for series in self.time_series]}

    def _summary_of(self, sweep: PowerSweep) -> dict[str, Any]:
        summary: dict[str, Any] = sweep.summary() | {"temperature_k": temperature_of(sweep)}
        for point in summary["points"]:
            time_s = self.origins[point["name"]].time_s
            point["time"] = timestamp(time_s) if math.isfinite(time_s) else None
        return summary


def temperature_of(sweep: PowerSweep) -> float | None:
    readings_k = [point.temperature_k for point in sweep.points if point.temperature_k]
    return statistics.median(readings_k) if readings_k else None


def resonator_of(blocks: Sequence[Block], sample: str, name: str, origins: Mapping[str, Origin]) -> Resonator:
    groups = temperature_groups([(block.temperature_k, 0.0) for block in blocks])
    sweeps = [_joined([blocks[at] for at in group], origins) for group in groups]
    first = blocks[groups[0][0]]
    # A few sweeps that are colder, or have no temperature, should not displace the power sweep at base temperature.
    near_base = [each for each in sweeps if (temperature_of(each) or 0) <= 0.05 + (temperature_of(sweeps[0]) or 0)]
    base = next((each for each in [*near_base, *sweeps] if math.isfinite(each.qi_one_photon)), sweeps[0])
    thermal = _thermal(sweeps, base, first.rules.hold.tc_k) if len(sweeps) > 1 else None
    series = [each for sweep in sweeps for each in _time_series(sweep, origins)]
    label = " ".join(filter(None, [first.rules.label, first.setting]))
    return Resonator(sample, name, label, base, sweeps, thermal, series, origins)


def _joined(blocks: list[Block], origins: Mapping[str, Origin]) -> PowerSweep:
    """Join the blocks at one temperature, such as the repeats of a run."""
    if len(blocks) == 1:
        return blocks[0].sweep
    sweeps = [block.sweep for block in blocks]
    points = [point for sweep in sweeps for point in sweep.points]
    covariance = scipy.linalg.block_diag(*(sweep.loss_covariance for sweep in sweeps))
    keys = [(-point.power_dbm, order_in_time(origins[point.name].time_s, point.name)) for point in points]
    order = sorted(range(len(points)), key=keys.__getitem__)
    joined = replace(
        sweeps[0],
        points=[points[at] for at in order],
        loss_covariance=covariance[np.ix_(order, order)],
        warnings=list(dict.fromkeys(text for sweep in sweeps for text in sweep.warnings)),
    )
    return with_new_tls(joined, tls_options(blocks[0].rules))


def _time_series(sweep: PowerSweep, origins: Mapping[str, Origin]) -> list[TimeSeries]:
    by_power: dict[str, list[PowerPoint]] = {}
    for point in sweep.points:
        by_power.setdefault(repr(point.power_dbm), []).append(point)
    series = []
    for points in by_power.values():
        points.sort(key=lambda point: order_in_time(origins[point.name].time_s, point.name))
        times_s = [origins[point.name].time_s for point in points]
        if len(set(times_s)) < len(times_s):  # the time is that of their folder
            times_s = [math.nan for _ in points]
        fits = {point.name: point.fit for point in points}
        series.append(time_series_of(fits, times_s, points[0].power_dbm, temperature_of(sweep)))
    return [each for each in series if each is not None]


def shift_points(sweeps: Sequence[PowerSweep]) -> list[PowerPoint]:
    """Return one point for each temperature. They are at one power where possible, since fr also moves with power."""
    levels = []
    for sweep in sweeps:
        known = [each for each in sweep.points if each.temperature_k and math.isfinite(each.fit.fr_err_hz)]
        known = [each for each in known if each.left_out != OUTSIDE_RANGE] or known
        if known:
            levels.append([each for each in known if not (flag_of(each.fit) or each.left_out)] or known)
    if not levels:
        return []
    powers = [{float(np.nan_to_num(each.power_dbm)) for each in level} for level in levels]
    counts = Counter(power_dbm for own in powers for power_dbm in own)
    best_dbm = max(counts, key=lambda power_dbm: (counts[power_dbm], power_dbm))
    return [
        min(level, key=lambda each: (abs(np.nan_to_num(each.power_dbm) - best_dbm), each.fit.fr_err_hz))
        for level in levels
    ]


def loss_points(sweeps: Sequence[PowerSweep]) -> list[PowerPoint]:
    points = [each for sweep in sweeps for each in sweep.points]
    return [each for each in points if each.temperature_k and each.photons > 0 and each.fit.ok and not each.left_out]


def _thermometer_share(sweeps: Sequence[PowerSweep]) -> float:
    """Return the typical scatter of the readings at one temperature, as a share of it."""
    readings = ([point.temperature_k for point in sweep.points if point.temperature_k] for sweep in sweeps)
    shares = [statistics.stdev(own) / statistics.mean(own) for own in readings if len(own) > 2]
    return (statistics.median(shares) if shares else 0.0) or THERMOMETER_SHARE


def _thermal(sweeps: list[PowerSweep], base: PowerSweep, held_tc_k: float | None) -> Thermal:
    shifts = [(each.temperature_k, each.fit.fr_hz, each.fit.fr_err_hz) for each in shift_points(sweeps)]
    kelvins, fr_hz, fr_err_hz = np.array(shifts, float).reshape(-1, 3).T
    thermal = fit_shift(kelvins, fr_hz, fr_err_hz, held_tc_k, _thermometer_share(sweeps))
    losses = [(each.temperature_k, each.photons, each.fit.loss, each.fit.loss_err) for each in loss_points(sweeps)]
    if len(shifts) >= 3 and losses:
        surface = LossSurface(base.fr_hz, *np.array(losses, float).T)
        thermal = replace(thermal, joint=fit_loss(surface, thermal.tc_k, held_tc_k))
    warnings = list(thermal.warnings)
    if base.tls is not None and base.tls.ok:
        thermal = replace(thermal, f_delta_0_loss=base.tls.f_delta_0, f_delta_0_loss_err=base.tls.f_delta_0_err)
        low, high = sorted([thermal.f_delta_0, base.tls.f_delta_0])
        err = math.hypot(thermal.f_delta_0_err, base.tls.f_delta_0_err)
        if high - low > _DISAGREEING_SIGMAS * err and high > _DISAGREEING_RATIO * low:
            warnings.append(
                f"F δ0 is {thermal.f_delta_0:.2g} from the shift, and {base.tls.f_delta_0:.2g} from the loss."
            )
    if base is not sweeps[0]:
        warnings.append(
            f"Qi at one photon is for {temperature_text(temperature_of(base))}, not for the coldest sweeps."
        )
    return replace(thermal, warnings=warnings)
