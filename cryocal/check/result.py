"""What a check has found: the verdict, what has changed, and the likely cause."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from cryocal.arrays import Mask, Reals
from cryocal.calibration.drift import Drift
from cryocal.calibration.grids import Band
from cryocal.plans.keys import CalibrationKey
from cryocal.sweep import SweepInfo
from cryocal.units import bands_text, duration_text, temperature_text

_NOTABLE_TEMPERATURE, _NOTABLE_K = 0.01, 0.02  # a change must exceed both, since millikelvins do not matter
_NOTABLE_POWER_DB = 3.0
_NOTABLE_BIAS = 0.03
_LARGE_DRIFT = 0.5
_SURE_SIGMAS = 4.0
_MIN_RELIABLE_FRACTION = 0.8
_FAR_K, _SLACK = 20.0, 2.5


@dataclass(frozen=True)
class Comparison:
    """The comparison of one standard with one calibration."""

    standard: str
    key: CalibrationKey
    drift: Drift | None
    """None if the calibration is reliable nowhere."""
    reliable_fraction: float
    then: SweepInfo
    """Metadata of the calibration's sweep."""
    now: SweepInfo
    """Metadata of the check's sweep."""
    attenuations_db: tuple[float, float]
    """The source attenuation then and now."""

    @property
    def label(self) -> str:
        return str(self.key)

    @property
    def powers_dbm(self) -> tuple[float, float]:
        """The source power then and now."""
        return self.then.settings.power_dbm, self.now.settings.power_dbm

    @property
    def range_changed(self) -> bool:
        return len(set(self.attenuations_db)) > 1

    @property
    def much_changed(self) -> bool:
        """Whether a new attenuator range or a very different temperature explains a large change."""
        then_k, now_k = self.then.temperature_k, self.now.temperature_k
        return self.range_changed or bool(then_k and now_k and abs(now_k - then_k) > _FAR_K)

    @property
    def is_good(self) -> bool:
        return self.drift is not None and bool(self.drift.within.all()) and not self.range_changed

    @property
    def title(self) -> str:
        now_db = self.attenuations_db[1]
        return ", ".join(
            filter(None, [self.standard, self.label, f"now at {now_db:g} dB" if self.range_changed else ""])
        )


@dataclass
class Check:
    """The result of `bench.check`. Printing it gives the table that `cryocal check` shows."""

    comparisons: list[Comparison] = field(repr=False)
    """One comparison for each standard and calibration."""
    limit: float
    simulated: bool
    pulses: int
    """The number of switch pulses used up to the verdict."""
    warnings: list[str] = field(default_factory=list)
    folder: Path | None = None
    """The folder in which the check is stored."""
    report: Path | None = None
    calibration: Path | None = None
    """The new calibration, if one was made."""
    restored: bool = False
    """Whether the switches are back where they were."""
    total_pulses: int = 0
    """The number of pulses, including any recalibration and putting the switches back."""

    def __post_init__(self) -> None:
        if 0 < (least := min(each.reliable_fraction for each in self.comparisons)) < _MIN_RELIABLE_FRACTION:
            self.warnings.append(
                f"The calibration is reliable in only {least:.0%} of its band, and no more is checked."
            )
        counted = list(map(id, self._counted))
        if weak := [each.attenuations_db[1] for each in self.comparisons if id(each) not in counted]:
            self.warnings.append(
                f"With the attenuator at {' and '.join(f'{db:g}' for db in dict.fromkeys(weak))} dB the power is too "
                "low to see the limit. No drift stands out there, and a range with more power vouches for the rest "
                "of the path."
            )

    @property
    def verdict(self) -> str:
        """`good` or `recalibrate`."""
        return "good" if self.cause is None else "recalibrate"

    @property
    def drift(self) -> float:
        """The rms change of corrected S, in the stretch of the band and the parameter where it is largest."""
        return self._deciding.drift.largest[0] if self._deciding.drift else 0.0

    @property
    def drift_text(self) -> str:
        """The drift, with enough digits to show on which side of the limit it lies."""
        for digits in range(2, 7):
            shown = float(text := f"{self.drift:.{digits}g}")
            if shown != self.limit and (shown > self.limit) == (self.drift > self.limit):
                break
        return text

    @property
    def noise(self) -> float:
        """One standard deviation of `drift`."""
        return self._deciding.drift.largest[1] if self._deciding.drift else 0.0

    @property
    def conclusive(self) -> bool:
        """False if the verdict is `recalibrate` only because the question is left open, mostly by noise."""
        return self.cause not in ("noise", "marginal", "unreliable")

    @property
    def power_too_low(self) -> bool:
        """Whether noise could hide a drift as large as the limit, in some band."""
        return any(each.too_noisy.any() for each in self._drifts)

    @property
    def cause(self) -> str | None:
        return self._diagnosis[0]

    @property
    def doubts_switches(self) -> bool:
        """Whether a switch may not have moved. A device can look like a thru behind changed cables."""
        return self.cause == "switch" or (self.cause == "cables" and self.drift > _LARGE_DRIFT)

    @property
    def reason(self) -> str:
        """The reason for the verdict, as one line that can follow "because"."""
        if self.cause in (None, "noise", "marginal", "unreliable", "switch", "attenuator"):
            return self._diagnosis[1]
        return f"corrected S has drifted by {self.drift_text}, past the limit of {self.limit:g}; {self._diagnosis[1]}"

    def summary(self) -> dict[str, Any]:
        """Return the findings and the outcome, ready for JSON."""
        paths = {"folder": self.folder, "report": self.report, "calibration": self.calibration}
        ending = {"restored": self.restored, "total_pulses": self.total_pulses}
        return self.findings() | ending | {name: path and str(path) for name, path in paths.items()}

    def findings(self) -> dict[str, Any]:
        """Return the findings as they are stored in check.json."""
        return {
            "verdict": self.verdict,
            "drift": self.drift,
            "limit": self.limit,
            "noise": self.noise,
            "conclusive": self.conclusive,
            "power_too_low": self.power_too_low,
            "cause": self.cause,
            "reason": self.reason,
            "magnitude_db": self._signed(lambda each: each.magnitude_db),
            "limit_db": 20 * math.log10(1 + self.limit),
            "phase_deg": self._signed(lambda each: each.phase_deg),
            "limit_deg": math.degrees(math.asin(self.limit)),
            "bands_hz": self._bands_hz(lambda each: each.beyond),
            "noisy_bands_hz": self._bands_hz(lambda each: each.too_noisy),
            "changes": self._changes(),
            "standards": list(dict.fromkeys(each.standard for each in self.comparisons)),
            "comparisons": [
                {
                    "standard": each.standard,
                    "calibration": each.label,
                    "attenuation_db": each.attenuations_db,
                    "drift": each.drift and float(each.drift.size.max()),
                    "floor": each.drift and float(each.drift.floor.max()),
                }
                for each in self.comparisons
            ],
            "time": self.comparisons[0].now.time,
            "pulses": self.pulses,
            "simulated": self.simulated,
            "warnings": self.warnings,
        }

    def rows(self) -> dict[str, str]:
        """Return the text of each row of the table, by its label."""
        found, changes = self.findings(), self._changes()
        rows = {"Verdict": self.verdict if self.conclusive else f"{self.verdict}, since it cannot be shown to be good"}
        if self._drifts:
            rows |= {
                "Drift": f"{self.drift:.5f} +/- {self.noise:.5f} in corrected S, limit {self.limit:g}",
                "Magnitude": f"{found['magnitude_db']:+.3f} dB, limit {found['limit_db']:.3f} dB",
                "Phase": f"{found['phase_deg']:+.2f} deg, limit {found['limit_deg']:.2f} deg",
                "Bands affected": bands_text(found["bands_hz"]),
            }
        if self.power_too_low:
            rows["Too noisy"] = f"{bands_text(found['noisy_bands_hz'])}: the power is too low to see the limit there"
        rows |= {
            "Temperature": _then_and_now(changes["temperature_k"], temperature_text),
            "Power": _then_and_now(changes["power_dbm"], "{:g} dBm".format),
            "Attenuator": _then_and_now(changes["attenuation_db"], "{:g} dB".format),
            "Age": "unknown, as the clock has gone back"
            if changes["age_s"] is None
            else duration_text(changes["age_s"]),
        }
        if self.cause is not None:
            rows["Likely cause"] = self._diagnosis[1]
        pulses = f"{self.pulses} pulses" if self.pulses else "no pulse"
        rows["Measured"] = f"{' and '.join(found['standards'])}, with {pulses}"
        if self.simulated:
            rows["Measured"] += ", simulated"
        return rows

    def __str__(self) -> str:
        width = max(map(len, rows := self.rows()))
        return "\n".join([*(f"{label:<{width}}  {text}" for label, text in rows.items()), *self.warnings])

    @cached_property
    def _counted(self) -> list[Comparison]:
        return [each for each in self.comparisons if not any(_covers(other, each) for other in self.comparisons)]

    @property
    def _drifts(self) -> list[Drift]:
        return [each.drift for each in self._counted if each.drift]

    @cached_property
    def _deciding(self) -> Comparison:
        """The comparison that decides the verdict. If several do, it is the one whose drift is surest."""

        def weight(each: Comparison) -> tuple[bool, bool, bool, float]:
            if (drift := each.drift) is None:
                return each.range_changed, False, True, 0.0
            size, noise = drift.largest
            return each.range_changed, bool(drift.beyond.any()), not drift.within.all(), size - _SURE_SIGMAS * noise

        return max(self._counted, key=weight)

    def _signed(self, values: Callable[[Drift], Reals]) -> float:
        drift = self._deciding.drift
        return float(max(values(drift).flat, key=abs)) if drift else 0.0

    def _bands_hz(self, where: Callable[[Drift], Mask]) -> list[Band]:
        joined: list[Band] = []
        for low_hz, high_hz in sorted(band for each in self._drifts for band in each.bands_hz(where(each))):
            if joined and low_hz <= joined[-1][1]:
                joined[-1] = (joined[-1][0], max(high_hz, joined[-1][1]))
            else:
                joined.append((low_hz, high_hz))
        return joined

    def _changes(self) -> dict[str, Any]:
        """Return the conditions as pairs of then and now, and the calibration's age."""
        each = self._deciding
        age_s = each.now.time_s - each.then.time_s
        return {
            "temperature_k": [each.then.temperature_k, each.now.temperature_k],
            "power_dbm": list(each.powers_dbm),
            "attenuation_db": list(each.attenuations_db),
            "age_s": round(age_s, 3) if age_s >= 0 else None,
        }

    @cached_property
    def _diagnosis(self) -> tuple[str | None, str]:
        for each in self.comparisons:
            if each.drift and each.drift.is_another_path(_SLACK if each.much_changed else 1):
                return "switch", (
                    f"a switch seems not to have moved: what is connected is not the {each.standard}"
                    f"{_stuck_ports(each.drift)}. "
                    "A broken connection or a failed amplifier would look the same"
                )
        each = self._deciding
        if each.range_changed:
            then_db, now_db = each.attenuations_db
            return "attenuator", (
                f"the source attenuator is at {now_db:g} dB, and the calibration is for {then_db:g} dB; "
                "each range needs its own"
            )
        if (drift := each.drift) is None:
            label = f" {each.label}" if each.label else ""
            return "unreliable", (
                f"the calibration{label} is reliable at no frequency: "
                "its power was too low to tell, or its standards do not suit the band"
            )
        if drift.beyond.any():
            return next(_causes(each, drift))
        if self.power_too_low:
            floor = max(float(one.floor.max()) for one in self._drifts)
            return "noise", (
                f"the power is too low to tell: noise could hide a drift of {floor:.2g}, and the limit is "
                f"{self.limit:g}. Use more power or averages, or raise check.limit"
            )
        if not drift.within.all():
            return "marginal", f"the drift of {self.drift_text} lies within noise of the limit of {self.limit:g}"
        return None, f"corrected S has drifted by {self.drift_text}, within the limit of {self.limit:g}"


def _covers(strong: Comparison, weak: Comparison) -> bool:
    """Return whether a good range covers a noisy one. A band's ranges share all their path but the attenuator."""
    if weak.drift is None or weak.is_good or weak.range_changed or not strong.is_good:
        return False
    is_noise = (weak.drift.within | weak.drift.too_noisy).all() and not weak.drift.beyond.any()
    return bool(is_noise) and (strong.standard, strong.key.band_alone) == (weak.standard, weak.key.band_alone)


def _stuck_ports(drift: Drift) -> str:
    """Return the words that say at which port another path is connected."""
    if len(drift.parameters) == 1:
        return " at port 1" if drift.parameters == ("S11",) else ""
    if not drift.main[0, 0]:  # either switch breaks a transmission, and both ports then see a reflection
        return ", at one port or both (a check of a reflecting standard tells which)"
    by_port = drift.size.diagonal(axis1=1, axis2=2).mean(axis=0)
    return f" at port {by_port.argmax() + 1}" if by_port.min() < by_port.max() / 4 else " at either port"


def _causes(each: Comparison, drift: Drift) -> Iterator[tuple[str, str]]:
    """Yield the possible causes of a drift past the limit, the most likely first."""
    then_k, now_k = each.then.temperature_k, each.now.temperature_k
    then_dbm, now_dbm = each.powers_dbm
    level = np.abs(drift.magnitude_db).max() * math.log(10) / 20
    is_level = level > np.radians(np.abs(drift.phase_deg).max())
    if then_k and now_k and abs(now_k - then_k) > max(_NOTABLE_TEMPERATURE * then_k, _NOTABLE_K):
        moved = f"from {temperature_text(then_k)} to {temperature_text(now_k)}"
        yield "temperature", f"the temperature has moved {moved}, and the cables with it"
    for name, then in each.then.bias.items():
        now = each.now.bias.get(name, then)
        if any(abs(now.get(key, value) - value) > _NOTABLE_BIAS * abs(value) + 1e-4 for key, value in then.items()):
            yield "bias", f"the bias of {name} has changed, and its gain with it"
    if is_level and abs(now_dbm - then_dbm) >= _NOTABLE_POWER_DB:
        yield "power", f"the power has moved from {then_dbm:g} to {now_dbm:g} dBm, and something may be compressing"
    # A row of S is one receiver.
    by_port = (drift.size * drift.main).max(axis=(0, 2))
    if drift.size[:, drift.main].max() > drift.limit and by_port.min() < by_port.max() / 4:
        yield "port", f"only port {by_port.argmax() + 1} has changed: its amplifier, or a cable or connector on it"
    if is_level:
        yield "gain", "the level has changed more than the phase: amplifier gain, or a lossy connection"
    warmth = "beyond the thermometer's place" if then_k and now_k else "which was not measured"
    switch = ". A switch that did not move could also do this" if drift.size.max() > _LARGE_DRIFT else ""
    yield "cables", f"the cables have changed their length, most likely with the temperature, {warmth}{switch}"


def _then_and_now(pair: list[float | None], text: Callable[[float], str]) -> str:
    then, now = ("unknown" if value is None else text(value) for value in pair)
    if then == now:
        return then if pair[0] is None else f"{now}, as then"
    return f"{then} then, {now} now"
