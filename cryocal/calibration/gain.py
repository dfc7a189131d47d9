"""Detect amplifier gain that changed when the bias was ramped down and up again.

All reciprocal standards have the same raw S12/S21, so that ratio compares the two output chains exactly. A change
common to both chains appears only in a standard's corrected level, where it cannot be separated from loss.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cryocal.arrays import Complexes, Mask, in_blocks, logarithm
from cryocal.calibration.error_model import ErrorTerms, without_switch_terms
from cryocal.calibration.kit import Standards

_NOTABLE_IMBALANCE = 0.005
_NOTABLE_LEVEL_DB = 0.3
_SIGNIFICANT = 4.0
_MEDIAN_ERROR = 1.25 / 1.177  # converts the median distance of complex noise to the error of a median


@dataclass(frozen=True)
class GainChange:
    """The gain during one standard's sweep, relative to the thru's sweep."""

    standard: str
    level_db: float
    imbalance_db: float | None = None
    """The gain of port 1's output relative to port 2's. It is None for the reflect, which cannot show it."""
    imbalance_deg: float | None = None
    """The phase of the same ratio."""
    significant: bool = False


@np.errstate(all="ignore")
def gain_changes(standards: Standards, terms: ErrorTerms, reliable: Mask) -> list[GainChange]:
    def ratio(raw: Complexes) -> Complexes:
        def block(at: slice) -> tuple[Complexes]:
            _, s12, s21, _ = without_switch_terms(raw, standards.switch_terms, at)
            return (s12 / s21,)

        return in_blocks(len(raw), block)[0][reliable]

    def level_db(raw: Complexes, row: int) -> float:
        s = terms.correct(raw)
        return float(10 * np.log10(np.median(np.abs(s[:, row, 0] * s[:, 1 - row, 1])[reliable])))

    if not reliable.any():
        return []
    thru_db, thru_ratio = level_db(standards.thru, 1), ratio(standards.thru)
    changes = [GainChange("reflect", level_db(standards.reflect, 0) - thru_db)]
    for number, line in enumerate(standards.lines, 1):
        logs = logarithm(ratio(line) / thru_ratio)
        middle = complex(np.median(logs.real), np.median(logs.imag))
        error = _MEDIAN_ERROR * float(np.median(np.abs(logs - middle))) / np.sqrt(len(logs))
        changes.append(
            GainChange(
                f"line_{number}",
                level_db(line, 1) - thru_db,
                imbalance_db=float(20 / np.log(10) * middle.real),
                imbalance_deg=float(np.degrees(middle.imag)),
                significant=bool(abs(middle) > max(_NOTABLE_IMBALANCE, _SIGNIFICANT * error)),
            )
        )
    return [change for change in changes if np.isfinite(change.level_db)]


def gain_warnings(standards: Standards, changes: list[GainChange]) -> Iterator[str]:
    """Yield warnings about changes of gain.

    Without isolators, missing switch terms and lossy lines cause the same symptoms, and have their own warnings.
    """
    for change in changes:
        if standards.isolated and change.significant:
            yield (
                f"Amplifier gain changed between the thru and {change.standard}: port 1's by "
                f"{change.imbalance_db:+.2f} dB and {change.imbalance_deg:+.1f}° against port 2's."
            )
        elif change.level_db > _NOTABLE_LEVEL_DB and (standards.isolated or change.standard != "reflect"):
            yield (
                f"The {change.standard} shows a gain of {change.level_db:.2f} dB, which no passive standard has. "
                "Amplifier gain changed between it and the thru."
            )
        elif standards.isolated and change.level_db < -_NOTABLE_LEVEL_DB:
            yield (
                f"The {change.standard} lies {-change.level_db:.2f} dB below the thru. "
                "Either it is that lossy, or amplifier gain changed between them."
            )
