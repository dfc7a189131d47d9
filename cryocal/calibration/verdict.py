"""The verdict on a calibration. Files, runs and pages all use this one rule."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, Literal

import numpy as np

from cryocal.arrays import Complexes, Mask
from cryocal.errors import InputError

DEFAULT_TOLERANCE = 0.05
"""The error in S that is accepted if the user gives no tolerance: 0.4 dB or 3° on a full reflection."""

Grade = Literal["good", "unverified", "poor"]
_BEST_FIRST: tuple[Grade, ...] = ("good", "unverified", "poor")

# A standard passes if this share of its points is within the tolerance. The edges of an amplifier's band are noisy.
_PASSING_SHARE = 0.75
_CONTRIBUTIONS = {
    "ways": "the differences between ways",
    "noise": "noise",
    "definitions": "the definitions of the standards",
    "drift": "drift",
    "verification": "the error of a verification standard",
}


@dataclass(frozen=True)
class Verification:
    """A known device that took no part in the solution, corrected and compared with its definition.

    The errors are distances in the complex plane, of the worst S-parameter at each frequency. They are NaN if no
    point could be compared.
    """

    name: str
    ok: bool
    error_median: float
    error_max: float
    error_95: float
    """The error that 95% of the frequencies stay within."""

    def summary(self) -> dict[str, Any]:
        errors = {"error_median": self.error_median, "error_max": self.error_max, "error_95": self.error_95}
        return {"name": self.name, "ok": self.ok} | {key: _or_none(error) for key, error in errors.items()}


@dataclass(frozen=True)
class Verdict:
    grade: Grade
    reason: str
    """Whole sentences that give the number and name its largest contribution."""
    tolerance: float
    uncertainty_95: float | None = None
    """The typical 95% radius of the least certain S-parameter, or the error of a verification if that is larger."""
    largest: str | None = None
    """The largest contribution: ways, noise, definitions, drift or verification."""
    verification: Sequence[Verification] = ()
    is_usable: bool = True
    """False if the calibration is reliable at no frequency."""

    @property
    def failed_verification(self) -> bool:
        """Whether a verification standard failed, for which a command exits with 1."""
        return not all(each.ok for each in self.verification)

    @property
    def has_failed(self) -> bool:
        return self.failed_verification or not self.is_usable

    @property
    def text(self) -> str:
        return f"{self.grade}. {self.reason}"

    def summary(self) -> dict[str, Any]:
        """Return the keys that a command adds to its JSON."""
        return {
            "verdict": self.grade,
            "verdict_reason": self.reason,
            "uncertainty_95": self.uncertainty_95,
            "largest_contribution": self.largest,
            "tolerance": self.tolerance,
            "verification": [each.summary() for each in self.verification],
        }


def checked_tolerance(tolerance: float | None) -> float:
    """Return the user's tolerance, or the default if there is none."""
    if tolerance is None:
        return DEFAULT_TOLERANCE
    if not (isinstance(tolerance, Real) and 0 < float(tolerance) <= 1):
        raise InputError(f"Give the tolerance as an error in S above 0 and up to 1, such as 0.02, not {tolerance!r}.")
    return float(tolerance)


def verify(
    name: str, corrected: Complexes, defined: Complexes, reliable: Mask | None = None, tolerance: float | None = None
) -> Verification:
    """Compare a corrected standard with its definition. Both have one shape, with frequency first.

    An S-parameter that is NaN throughout, in either of the two, was not measured or is not defined, and is left out.
    """
    errors = np.abs(corrected - defined).reshape(len(corrected), -1)
    errors = errors[:, np.isfinite(errors).any(axis=0)]
    usable = np.isfinite(errors).all(axis=1) & (True if reliable is None else reliable)
    if not errors[usable].size:
        return Verification(name, False, math.nan, math.nan, math.nan)
    worst = errors[usable].max(axis=1)
    ok = bool(np.mean(worst <= checked_tolerance(tolerance)) >= _PASSING_SHARE)
    return Verification(name, ok, float(np.median(worst)), float(worst.max()), float(np.quantile(worst, 0.95)))


def judge(
    calibration: Mapping[str, Any],
    verification: Sequence[Verification] = (),
    tolerance: float | None = None,
    warnings: Sequence[str] = (),
) -> Verdict:
    """Judge a calibration, given its `summary()` and its `warnings`.

    Of the summary, this reads `reliable_fraction`, and of its `quality`, if it has one, `redundant`, `uncertainty_95`
    and `contributions`.
    """
    limit, quality = checked_tolerance(tolerance), calibration.get("quality") or {}
    size, largest = _uncertainty(quality, verification)

    def verdict(grade: Grade, *sentences: str) -> Verdict:
        return Verdict(grade, " ".join(filter(None, sentences)), limit, size, largest, verification)

    if not calibration["reliable_fraction"]:
        return replace(verdict("poor", "The calibration is reliable at no frequency."), is_usable=False)
    if failed := [each for each in verification if not each.ok]:
        return verdict("poor", *(_failure(each, limit) for each in failed))
    figure = _figure(size, largest, limit)
    if size is None or not (quality.get("redundant") or verification):
        if size is not None and not quality.get("scatter_from"):
            figure = f"S is uncertain by ±{size:.2g} at 95%, mostly from {_CONTRIBUTIONS[largest or 'noise']}, "
            figure += "and by differences between ways or connections, which are not known."
        return verdict("unverified", "Nothing checks the standards; add a verification standard.", figure)
    if size > limit:
        return verdict("poor", figure)
    if warnings:
        return verdict("unverified", figure, "A warning about the standards puts that in doubt.")
    return verdict("good", figure)


def worst_of(verdicts: Iterable[Verdict]) -> Verdict | None:
    """Return the worst verdict, with the verifications of all of them. None if there is none."""
    if not (each := list(verdicts)):
        return None
    worst = max(each, key=lambda one: (one.has_failed, _BEST_FIRST.index(one.grade), one.uncertainty_95 or 0))
    verification = [found for one in each for found in one.verification]
    return replace(worst, verification=verification)


def _uncertainty(quality: Mapping[str, Any], verification: Sequence[Verification]) -> tuple[float | None, str | None]:
    """Return the larger of the stated and the observed error, with its largest contribution."""
    sizes: list[tuple[float, str | None]] = [
        (each.error_95, "verification") for each in verification if math.isfinite(each.error_95)
    ]
    if radii := [each["median"] for each in (quality.get("uncertainty_95") or {}).values() if each]:
        parts = quality.get("contributions")
        sizes.append((max(radii), max(parts, key=parts.get) if parts else None))
    return max(sizes, key=lambda each: each[0]) if sizes else (None, None)


def _figure(size: float | None, largest: str | None, limit: float) -> str:
    if size is None:
        return ""
    relation = "above" if size > limit else "within"
    text = f"S is uncertain by ±{size:.2g} at 95%, {relation} the tolerance of {limit:g}."
    return f"{text} The largest contribution is {_CONTRIBUTIONS[largest]}." if largest else text


def _failure(verification: Verification, limit: float) -> str:
    if not math.isfinite(verification.error_median):
        return f"{verification.name} fails verification: none of its frequencies could be compared."
    return (
        f"{verification.name} fails verification: it lies {verification.error_median:.2g} from its definition "
        f"(at most {verification.error_max:.2g}), and the tolerance is {limit:g}."
    )


def _or_none(value: float) -> float | None:
    return value if math.isfinite(value) else None
