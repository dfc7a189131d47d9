"""Small runs of the `feedline` example."""

import numpy as np

import cryocal
from cryocal.app.truth import RunTruth
from support import quick_text


def chip(listed, true=None):
    return {"experiment.chips.0.resonances": listed, "simulator.resonances": listed if true is None else true}


def powers(*powers_dbm):
    unlisted = {f"experiment.power_sweep.{key}": None for key in ("highest", "lowest", "step")}
    return unlisted | {"experiment.power_sweep.powers": [f"{dbm} dBm" for dbm in powers_dbm]}


def feedline_text(changes=None):
    """One resonator at three powers, unless the changes say otherwise."""
    return quick_text(chip(["5 GHz"]) | powers(-16, -46, -70) | (changes or {}), "feedline")


def pulls(path):
    """How many error bars each Qi and Qc lies from the truth."""
    pairs = zip(cryocal.open_run(path).resonators.values(), RunTruth(path).summary["resonators"], strict=True)
    return np.abs(
        [
            ((point.fit.qi - true["qi"]) / point.fit.qi_err, (point.fit.qc - true["qc"]) / point.fit.qc_err)
            for sweep, truth in pairs
            for point, true in zip(sweep.points, truth["points"], strict=True)
        ]
    )
