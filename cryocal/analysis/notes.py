"""What a corrected file must say about itself."""

from cryocal.calibration.pseudo_open import PseudoOpen
from cryocal.calibration.result import Calibration
from cryocal.calibration.trl import REFERENCE
from cryocal.units import bands_text


def correction_notes(calibration: Calibration, pseudo_open: PseudoOpen | None) -> list[str]:
    warnings = calibration.warnings + (pseudo_open.warnings if pseudo_open else [])
    return [
        f"Corrected by multiline TRL{' and pseudo-Open' if pseudo_open else ''}.",
        f"{REFERENCE} R 50 is nominal.",
        f"Unreliable bands: {bands_text(calibration.unreliable_bands_hz, most=20)}.",
        *(f"Warning: {warning}" for warning in warnings),
    ]
