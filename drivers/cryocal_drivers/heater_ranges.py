"""The heater ranges of a Lake Shore 370 or 372, which other fridge controllers are given in the same way."""

import math

CURRENTS_A = (0.0, 31.6e-6, 100e-6, 316e-6, 1e-3, 3.16e-3, 10e-3, 31.6e-3, 100e-3)
"""The largest current of each range. Range 0 is off."""


def range_of(current_a: float) -> int:
    """Return the range whose largest current is nearest to this one."""
    if current_a <= 0:
        return 0
    return min(range(1, len(CURRENTS_A)), key=lambda each: abs(math.log(CURRENTS_A[each] / current_a)))
