"""The comments that describe the calibration in a corrected file."""

from pathlib import Path

from cryocal.calibration.eight_term import EightTerm
from cryocal.calibration.interpolation import InterpolatedCorrection
from cryocal.calibration.pseudo_open import PseudoOpen
from cryocal.calibration.result import Correction
from cryocal.runs.quality_text import uncertainty_sentences
from cryocal.units import bands_text

_CORRECTED = "Corrected by"


def correction_warnings(calibration: Correction, pseudo_open: PseudoOpen | None) -> list[str]:
    return calibration.warnings + (pseudo_open.warnings if pseudo_open else [])


def correction_notes(calibration: Correction, pseudo_open: PseudoOpen | None) -> list[str]:
    terms = "with" if calibration.summary()["switch_terms"] else "without"
    solved = calibration.measured if isinstance(calibration, InterpolatedCorrection) else calibration
    interpolated = isinstance(solved, EightTerm) and solved.interpolated
    return [
        f"{_CORRECTED} {calibration.method} {terms} switch terms{', and by pseudo-Open' if pseudo_open else ''}.",
        f"{calibration.reference} R 50 is nominal.",
        *(["The warm measurements were interpolated."] if interpolated else []),
        f"Unreliable bands: {bands_text(calibration.unreliable_bands_hz, most=20)}.",
        *uncertainty_sentences([calibration.assessment.quality.summary()]),
        *(f"Warning: {warning}" for warning in correction_warnings(calibration, pseudo_open)),
    ]


def says_corrected(path: Path) -> bool:
    with path.open("rb") as file:
        return f"! {_CORRECTED}".encode() in file.read(1000)
