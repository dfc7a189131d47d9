"""A calibration in the forms that other programs use: twelve terms, and an error box for each port."""

import numpy as np

from cryocal.arrays import Complexes, two_port
from cryocal.calibration.result import TWO_PORT, Correction
from cryocal.calibration.thru import choose_root


@np.errstate(all="ignore")
def twelve_terms(calibration: Correction) -> dict[str, Complexes]:
    """Return the terms that the calibration has, under scikit-rf's names. Isolation is 0."""
    terms, found = calibration.terms, {}
    for direction, near, far in (("forward", 0, 1), ("reverse", 1, 0)):
        if f"S{near + 1}{near + 1}" in calibration.parameters:
            found[f"{direction} directivity"] = terms.directivity[:, near]
            found[f"{direction} source match"] = terms.source_match[:, near]
            found[f"{direction} reflection tracking"] = terms.tracking[:, near, near]
        switch_term = terms.switch_terms[near] if terms.switch_terms else 0
        bounces = 1 - terms.directivity[:, far] * switch_term
        if f"S{far + 1}{near + 1}" in calibration.parameters:
            found[f"{direction} transmission tracking"] = terms.tracking[:, far, near] / bounces
        if calibration.parameters == TWO_PORT:
            load_match = terms.source_match[:, far] + terms.tracking[:, far, far] * switch_term / bounces
            found[f"{direction} load match"] = load_match
            found[f"{direction} isolation"] = np.zeros_like(load_match)
    return found


@np.errstate(all="ignore")
def error_boxes(calibration: Correction) -> dict[int, Complexes]:
    """Return each calibrated port's error box, with its port 1 towards the analyser.

    Only products of their transmissions can be measured, so the first box is made reciprocal.
    """
    terms, boxes = calibration.terms, dict[int, Complexes]()
    for index in (0, 1):
        if f"S{index + 1}{index + 1}" not in calibration.parameters:
            continue
        tracking = terms.tracking[:, index, index]
        if index == 1 and calibration.parameters == TWO_PORT:
            back: Complexes = terms.tracking[:, 1, 0] / boxes[1][:, 1, 0]
        else:
            back = choose_root(calibration.frequency_hz, tracking).transmission
        boxes[index + 1] = two_port(terms.directivity[:, index], back, tracking / back, terms.source_match[:, index])
    return boxes
