"""Signs in the sweeps of a resonator run that a switch has not moved."""

from collections.abc import Iterator

import numpy as np

from cryocal.experiments.resonator.settings import ResonatorSettings
from cryocal.plans.steps import Measure
from cryocal.runs.vetting import Doubt, EarlierSweeps, not_moved, transmission_doubt
from cryocal.sweep import Sweep, trace_of


def resonator_doubts(
    step: Measure, sweep: Sweep, earlier: EarlierSweeps, settings: ResonatorSettings
) -> Iterator[Doubt]:
    # Away from its own resonances a chip looks like a thru, so the thru is checked around every resonance.
    if step.role == "thru" and _resonates(sweep, settings):
        text = f"{step.name} holds a resonance: a switch seems not to have moved, or the resonance lies in the lines."
        yield Doubt(text, switches=True, repeats=1, bearable=True, topic="resonance in the lines")
    if not earlier.switches_moved:
        return
    should_transmit = settings.geometry == "hanger" and settings.trace == "S21"
    if should_transmit and step.role in ("scan", "centring") and (doubt := transmission_doubt(step, sweep)):
        yield doubt
    is_strong = step.sweep is not None and step.sweep.power_dbm >= settings.sweep.power_dbm
    if step.role == "power" and is_strong and not _resonates(sweep, settings):
        yield not_moved(step, "holds no resonance", sure=False)


@np.errstate(all="ignore")
def _resonates(sweep: Sweep, settings: ResonatorSettings) -> bool:
    from cryocal.resonators.search import strongest_resonance  # SciPy is slow to import

    found = strongest_resonance(sweep.frequency_hz, trace_of(sweep.s, settings.trace), settings.geometry)
    return bool(found and found[0].linewidth_hz < np.ptp(sweep.frequency_hz) / 3)
