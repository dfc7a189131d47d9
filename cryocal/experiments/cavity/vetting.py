"""Signs in a realization that a switch or the perturber has not moved."""

from collections.abc import Iterator

import numpy as np

from cryocal.plans.steps import Measure
from cryocal.runs.vetting import FEWEST_POINTS, Doubt, EarlierSweeps, mean_power, not_moved
from cryocal.sweep import Sweep

_MAX_NOISE_TO_THRU = 1e-3  # the largest power ratio of noise to thru at which the test works


def cavity_doubts(step: Measure, sweep: Sweep, earlier: EarlierSweeps) -> Iterator[Doubt]:
    if step.role != "realization" or (reflect := earlier.standard("reflect") or earlier.standard("one_port")) is None:
        return
    if earlier.switches_moved and (thru := earlier.standard("thru")) and _is_blocked(sweep, thru, reflect):
        yield not_moved(step, "transmits no more than the reflect", sure=False)
    # A stepper with no encoder, or a loose coupling, reports angles that the perturber never reached.
    if (last := earlier.last) and last.info.role == "realization" and _is_unchanged(sweep, last, reflect):
        yield Doubt(
            f"The perturber seems not to have turned: {step.name} differs from {last.info.name} by noise alone.",
            repeats=0,
        )


@np.errstate(all="ignore")
def _is_blocked(sweep: Sweep, thru: Sweep, reflect: Sweep) -> bool:
    own, floor, full = (mean_power(each.s[:, 1, 0]) for each in (sweep, reflect, thru))
    return own <= 2 * floor < _MAX_NOISE_TO_THRU * full


@np.errstate(all="ignore")
def _is_unchanged(sweep: Sweep, last: Sweep, reflect: Sweep) -> bool:
    noise, s21 = mean_power(np.diff(reflect.s[:, 1, 0])) / 2, sweep.s[:, 1, 0]
    return len(s21) >= FEWEST_POINTS and mean_power(s21 - last.s[:, 1, 0]) < 6 * noise < 0.1 * mean_power(s21)
