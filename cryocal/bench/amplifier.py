"""One cryogenic amplifier or bias box. Its rails come up in their order, and go down in reverse."""

from collections.abc import Callable

from cryocal.config.bench import AmplifierConfig
from cryocal.errors import BenchError
from cryocal_drivers.clock import Clock, wait_until
from cryocal_drivers.protocols import Rail, Supply

_DISCHARGE_S = 10.0
_VOLTAGE_TOLERANCE_V = 0.05


def _reading(read: Callable[[], float], low: float, high: float) -> float:
    """Read once more if the value is out of bounds, so that one garbled reply does not end a run."""
    return value if low <= (value := read()) <= high else read()


class Amplifier:
    def __init__(self, config: AmplifierConfig, supply: Supply, clock: Clock) -> None:
        self.name = config.name
        self._config = config
        self._supply = supply
        self._clock = clock
        self._rails = {
            name: Rail(
                channel=rail.channel,
                max_voltage_v=rail.max_voltage_v,
                current_limit_a=rail.current_limit_a,
                ramp_step_v=config.ramp_step_v,
                ramp_rate_v_per_s=config.ramp_rate_v_per_s,
            )
            for name, rail in config.sequence.items()
        }

    def power_up(self) -> None:
        for name, rail in self._rails.items():
            self._supply.ramp_to(rail, self._config.sequence[name].voltage_v)
            self._clock.sleep(self._config.sequence[name].settle_s)
            self._held_voltage_v(name)
        self.checked_bias()

    def power_down(self) -> None:
        for name, rail in reversed(self._rails.items()):
            self._supply.ramp_off(rail)
            self._require_off(name, _DISCHARGE_S)  # if the drain stays up, its gate must stay up too
            self._clock.sleep(self._config.sequence[name].settle_s)

    def main_voltage_v(self) -> float:
        """Measure the drain, or the rail of a bias box that stands for it."""
        return self._supply.voltage_v(self._rails[self._config.main])

    def is_on(self) -> bool:
        return self.main_voltage_v() >= self._config.off_below_v

    def readings(self) -> dict[str, tuple[float, float, str | None]]:
        """Return the volts, amperes and any fault of each rail. Changes nothing."""
        supply = self._supply
        return {
            name: (supply.voltage_v(rail), supply.current_a(rail), supply.fault(rail))
            for name, rail in self._rails.items()
        }

    def require_off(self) -> None:
        for name in self._rails:
            self._require_off(name, 0.0)

    def checked_bias(self) -> dict[str, float]:
        """Return the bias as measured. Raises unless the amplifier is at its operating point."""
        bias = {f"{name}_v": self._held_voltage_v(name) for name in self._rails}
        low_a, high_a = self._config.min_current_a, self._config.max_current_a
        current_a = _reading(lambda: self._supply.current_a(self._rails[self._config.main]), low_a, high_a)
        if not low_a <= current_a <= high_a:
            raise BenchError(
                f"Amplifier {self.name} draws {current_a * 1e3:.1f} mA, outside {low_a * 1e3:g} to "
                f"{high_a * 1e3:g} mA. Check its wiring and gate voltage."
            )
        return bias | {f"{self._config.main}_a": current_a}

    def _held_voltage_v(self, name: str) -> float:
        rail, wanted_v = self._rails[name], self._config.sequence[name].voltage_v
        if fault := self._supply.fault(rail):
            raise BenchError(f"The {name} supply of amplifier {self.name} {fault}. Check the supply.")
        tolerance_v = max(_VOLTAGE_TOLERANCE_V, 0.01 * wanted_v)
        voltage_v = _reading(lambda: self._supply.voltage_v(rail), wanted_v - tolerance_v, wanted_v + tolerance_v)
        if abs(voltage_v - wanted_v) > tolerance_v:
            raise BenchError(
                f"The {name} of amplifier {self.name} reads {voltage_v:.3f} V, not {wanted_v:g} V. Check the supply."
            )
        return voltage_v

    def _require_off(self, name: str, patience_s: float) -> None:
        rail, limit_v = self._rails[name], self._config.off_below_v
        if not wait_until(
            lambda: abs(self._supply.voltage_v(rail)) < limit_v, self._clock, timeout_s=patience_s, interval_s=0.2
        ):
            raise BenchError(
                f"The {name} of amplifier {self.name} still reads {self._supply.voltage_v(rail):.3f} V, "
                f"not below {limit_v:g} V, so no switch may be pulsed. Check the supply."
            )
