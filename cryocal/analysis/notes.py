"""What a corrected file must say about itself."""

from pathlib import Path

from cryocal.calibration.pseudo_open import PseudoOpen
from cryocal.calibration.result import Calibration
from cryocal.calibration.trl import REFERENCE
from cryocal.units import bands_text

_CORRECTED = "Corrected by multiline TRL"


def correction_warnings(calibration: Calibration, pseudo_open: PseudoOpen | None) -> list[str]:
    return calibration.warnings + (pseudo_open.warnings if pseudo_open else [])


def correction_notes(calibration: Calibration, pseudo_open: PseudoOpen | None) -> list[str]:
    terms = "without" if calibration.solution.terms.switch_terms is None else "with"
    return [
        f"{_CORRECTED} {terms} switch terms{', and by pseudo-Open' if pseudo_open else ''}.",
        f"{REFERENCE} R 50 is nominal.",
        f"Unreliable bands: {bands_text(calibration.unreliable_bands_hz, most=20)}.",
        *(f"Warning: {warning}" for warning in correction_warnings(calibration, pseudo_open)),
    ]


def says_corrected(path: Path) -> bool:
    with path.open("rb") as file:
        return f"! {_CORRECTED}".encode() in file.read(1000)
