"""What makes the analyser's true power differ from the power that it shows."""

from dataclasses import dataclass

PHASE_UNLOCKED, UNLEVELLED = 2, 4
"""Bits of the hardware status register."""

# These sizes are invented. They only have to be large enough to notice.
FAST_SWEEP_SPIKE_DB = 3.0
_POWER_CALIBRATION_DB = 2.0
_RECEIVER_LEVELLING_DB = 1.5
_OPEN_LOOP_DB = 1.0


@dataclass
class SourcePort:
    calibration_offset_db: float = 0.0
    levelling_offset_db: float = 0.0
    port_offset_db: float = 0.0
    """An offset that is added to the channel's power, and is not shown with it."""
    power_calibration: bool = False
    receiver_levelling: bool = False
    levelling_loop: str = "INT"

    @property
    def offset_db(self) -> float:
        """What is added to the source's power wherever that is set or shown."""
        return self.calibration_offset_db + self.levelling_offset_db

    @property
    def excess_db(self) -> float:
        """How far the true power lies above the source's setting. No query shows this."""
        excess_db = self.port_offset_db + (_POWER_CALIBRATION_DB if self.power_calibration else 0.0)
        if self.receiver_levelling:
            excess_db += _RECEIVER_LEVELLING_DB
        if self.levelling_loop == "OPEN":
            excess_db += _OPEN_LOOP_DB
        return excess_db


def drive_factor(status: int) -> float:
    """Return the share of the wave that the receivers see, given the bits of the hardware status."""
    if status & PHASE_UNLOCKED:
        return 1e-3
    return 0.5 if status & UNLEVELLED else 1.0
