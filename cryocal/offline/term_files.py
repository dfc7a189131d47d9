"""A calibration's error terms and error boxes as Touchstone files."""

import numpy as np

from cryocal.arrays import Complexes, two_port
from cryocal.calibration.fixtures import IDEAL_REFLECTIONS, ideal_images
from cryocal.calibration.result import Correction
from cryocal.calibration.twelve_terms import error_boxes, twelve_terms

ORIGIN = "cryocal calibrate: error terms"


def term_files(calibration: Correction) -> dict[str, tuple[Complexes, str]]:
    """Return the data and a comment for each file name. The terms have the names that scikit-rf looks for."""
    files = {
        f"{name}.s1p": (values[:, None, None], f"The {name} of the twelve-term model.")
        for name, values in twelve_terms(calibration).items()
    }
    for port, box in error_boxes(calibration).items():
        files[f"box_{port}.s2p"] = box, f"The error box of port {port}. Its port 1 faces the analyser."
    if calibration.terms.switch_terms is not None:
        forward, reverse = calibration.terms.switch_terms
        both = two_port(np.zeros_like(forward), reverse, forward, np.zeros_like(forward))
        files["switch_terms.s2p"] = both, "The switch terms: forward in S21, reverse in S12."
    if calibration.parameters in (("S11",), ("S22",)):
        images = ideal_images(calibration, int(calibration.parameters[0][1]))
        for name, image in zip(IDEAL_REFLECTIONS, images.T, strict=True):
            comment = f"If this is a second tier: the definition of the first tier's ideal {name}, from this plane."
            files[f"{name}.s1p"] = image[:, None, None], comment
    return files
