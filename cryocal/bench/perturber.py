"""The rotary perturber: every angle approached from below, and confirmed."""

from collections.abc import Iterable

from cryocal.config.bench import PerturberConfig
from cryocal.errors import BenchError, InputError
from cryocal_drivers.errors import UpsetError
from cryocal_drivers.protocols import Stage


class Perturber:
    def __init__(self, config: PerturberConfig, stage: Stage) -> None:
        self._config = config
        self._stage = stage
        self._target_deg: float | None = None
        self.angle_deg: float | None = None
        """The angle that was asked for, while the perturber is known to stand there."""

    def require_reachable(self, angles_deg: Iterable[float]) -> None:
        """Check angles against the controller's own limits and the configuration's."""
        low_deg, high_deg = self._stage.travel_deg()
        for angle_deg in angles_deg:
            position_deg = self._position_deg(angle_deg)
            if not low_deg + self._config.backlash_deg <= position_deg <= high_deg:
                raise InputError(
                    f"The perturber's controller allows {low_deg:g} to {high_deg:g} deg, too little to approach "
                    f"{position_deg:g} deg from below. Make bench.perturber.min_angle and max_angle match it."
                )

    def home(self) -> None:
        self._stage.home()

    def turn(self, angle_deg: float) -> None:
        target_deg = self._position_deg(angle_deg)
        self._target_deg = self.angle_deg = None
        self._stage.home()
        for stop_deg in self._config.route_deg(self._stage.position_deg(), target_deg):
            self._stage.move_to(stop_deg)
        if abs((found_deg := self._stage.position_deg()) - target_deg) > self._config.tolerance_deg:
            raise BenchError(f"{_astray(found_deg, target_deg)} Check that it turns freely.")
        self._target_deg, self.angle_deg = target_deg, angle_deg

    def checked_angle_deg(self) -> float | None:
        """Return the position as read, or None before the first turn. Raises if it is not where it was sent."""
        if self._target_deg is None:
            return None
        position_deg = self._stage.position_deg()
        if abs(position_deg - self._target_deg) > self._config.tolerance_deg:
            self.angle_deg = None
            raise UpsetError(f"{_astray(position_deg, self._target_deg)} It was moved, or its controller restarted.")
        return position_deg

    def stop(self) -> None:
        self._stage.stop()

    def _position_deg(self, angle_deg: float) -> float:
        position_deg = self._config.position_deg(angle_deg)
        if position_deg is None:
            raise InputError(f"{angle_deg:g} deg lies outside the travel of bench.perturber.")
        return position_deg


def _astray(found_deg: float, wanted_deg: float) -> str:
    return f"The perturber stands at {found_deg:g} deg, not {wanted_deg:g} deg."
