"""The range of Qi that Fano interference allows (Rieger et al., Phys. Rev. Applied 20, 014059).

A signal that leaks past the resonator, with amplitude b and unknown phase, adds to the background. Dividing by that
background scales and turns the circle. The turn shows as φ, but the scale cannot be seen in the data.
"""

import math


def fano_loss_range(coupling: float, total: float, phi_rad: float, isolation_db: float) -> tuple[float, float] | None:
    """Return the lowest and highest 1/Qi, given 1/Qc and 1/Ql. Return None if such leakage cannot explain φ."""
    leakage = 10 ** (-isolation_db / 20)
    room = (leakage / (1 - leakage)) ** 2 - math.sin(phi_rad) ** 2
    if room < 0:
        return None
    reach = coupling / math.cos(phi_rad) * math.sqrt(room)
    return total - coupling - reach, total - coupling + reach


def best_isolation_db(phi_rad: float) -> float:
    """Return the highest isolation at which leakage can explain this φ."""
    sine = abs(math.sin(phi_rad))
    return 20 * math.log10((1 + sine) / sine)
