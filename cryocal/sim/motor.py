"""The perturber's motor, which turns the wedge through a coupling with backlash."""

import math

from cryocal.sim.cryostat import Cryostat
from cryocal_drivers.clock import Clock

_POWER_UP_DEG = 37.0
_PLAY_DEG = 0.5


class Motor:
    def __init__(self, speed_deg_per_s: float, cryostat: Cryostat, clock: Clock, *, imperfect: bool) -> None:
        self._speed_deg_per_s, self._clock, self._faults = speed_deg_per_s, clock, cryostat.faults
        self._play_deg = _PLAY_DEG if imperfect else 0.0
        self._from_deg = self._to_deg = self._wedge_from_deg = _POWER_UP_DEG
        self._began_s, self._slipping = clock.now(), False
        cryostat.wedge_deg = self._wedge_deg

    @property
    def position_deg(self) -> float:
        return self._motor_deg(self._clock.now())

    @property
    def is_still(self) -> bool:
        return self.position_deg == self._to_deg

    def go(self, target_deg: float) -> bool:
        """Start a move to the target. Return False if the motor stalls."""
        self.halt()
        self._slipping = self._faults.holds("slip", "perturber")
        if not (stalled := self._faults.holds("stall", "perturber")):
            self._to_deg = target_deg
        return not stalled

    def halt(self) -> None:
        now_s = self._clock.now()
        self._from_deg, self._wedge_from_deg = self._motor_deg(now_s), self._wedge_deg(now_s)
        self._to_deg, self._began_s = self._from_deg, now_s

    def _motor_deg(self, time_s: float) -> float:
        travelled_deg = max(time_s - self._began_s, 0) * self._speed_deg_per_s
        distance_deg = self._to_deg - self._from_deg
        if travelled_deg >= abs(distance_deg):
            return self._to_deg
        return self._from_deg + math.copysign(travelled_deg, distance_deg)

    def _wedge_deg(self, time_s: float) -> float:
        """Return the wedge's angle: that of the motor after an upward move, plus the play after a downward one."""
        if self._slipping:
            return self._wedge_from_deg
        motor_deg = self._motor_deg(time_s)
        return min(max(self._wedge_from_deg, motor_deg), motor_deg + self._play_deg)
