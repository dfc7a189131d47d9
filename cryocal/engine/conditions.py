"""Bring the fridge to a condition, and wait whenever it has left that condition."""

import math
from collections import deque
from dataclasses import dataclass

from cryocal.bench.apparatus import Apparatus
from cryocal.config.conditions import FridgeConfig
from cryocal.config.root import Config
from cryocal.engine.hook import Hook
from cryocal.engine.recorder import Recorder
from cryocal.errors import BenchError
from cryocal.plans.steps import Reach
from cryocal.sweep import Sweep
from cryocal.units import duration_text, temperature_text

_MISSED_FRACTION = 0.9  # a cooling fridge has missed its target if it is colder than this fraction of it
_LOGGED_CHANGE = 0.05
_LOGGED_EVERY_S = 1800.0
_STUCK_AFTER_S = 3 * 3600.0


class TemperatureMissed(Exception):
    """The fridge has cooled past a temperature, and nothing can bring it back."""

    def __init__(self, reach: Reach, now_k: float) -> None:
        super().__init__(f"the fridge had cooled to {temperature_text(now_k)}")
        self.reach = reach


@dataclass
class ConditionController:
    config: Config
    bench: Apparatus
    recorder: Recorder
    hook: Hook
    _in_force: Reach | None = None
    _value: str | None = None
    _level_k: float = math.nan
    _warned_unknown: bool = False

    @property
    def is_falling(self) -> bool:
        return self._in_force is not None and self._in_force.falling

    def reach(self, wanted: Reach) -> None:
        """Reach a condition, unless it is in force already. After an interruption, none is in force."""
        if wanted == (before := self._in_force):
            return
        self._in_force = None
        if before is None or before.level != wanted.level:
            self._go_to(wanted)
        if wanted.value is not None and wanted.value != self._value:
            assert self.config.series is not None
            assert self.config.series.hook is not None
            self.bench.rf_off()
            self._value = None
            self.hook.set(wanted.value)
            self.recorder.wait(self.config.series.hook.settle_s)
            self._value = wanted.value
        self._in_force = wanted

    def wait_until_stable(self) -> None:
        """Wait if the fridge has left its temperature. Call this before each pulse and sweep."""
        if self._in_force is None or (fridge := self.config.fridge) is None:
            return
        if (now_k := self.bench.temperature_k()) is None and not self._warned_unknown:
            self._warned_unknown = True
            self.recorder.note(
                "warning", text="The temperature is unknown. The run goes on, and may miss a warm spell."
            )
        if reason := self._excursion(now_k):
            self.pause(reason)
        elif self._in_force.temperature_k is None and now_k and now_k < self._level_k - fridge.tolerance_at_k(now_k):
            self._level_k = self.bench.level_k = now_k  # base temperature goes on sinking for hours

    def why_spoiled(self, sweep: Sweep) -> str | None:
        reasons = map(self._excursion, reversed(sweep.info.temperature_range_k))
        return next(filter(None, reasons), None)

    def pause(self, reason: str) -> None:
        assert self._in_force is not None
        assert self.config.fridge is not None
        self.recorder.note("excursion", reason=reason)
        wanted, self._in_force = self._in_force, None  # if the wait is broken off, it must be begun again
        self._settle(wanted, self.config.fridge)
        self._in_force = wanted

    def _excursion(self, now_k: float | None) -> str | None:
        if now_k is None or self._in_force is None or (fridge := self.config.fridge) is None:
            return None
        off_k = now_k - self._level_k
        if (abs(off_k) if self._in_force.is_held else off_k) <= _margin_k(fridge, self._level_k):
            return None
        way = "warmed" if off_k > 0 else "cooled"
        return f"The fridge {way} from {temperature_text(self._level_k)} to {temperature_text(now_k)}."

    def _go_to(self, wanted: Reach) -> None:
        if (fridge := self.config.fridge) is None:
            return
        if not wanted.is_held:
            self.bench.set_heater(None)
        if wanted.falling:
            self.bench.idle()  # the amplifiers' current changes as they cool, and the standards come next anyway
        self._settle(wanted, fridge)

    def _settle(self, wanted: Reach, fridge: FridgeConfig) -> None:
        self.bench.rf_off()
        goal, clock = _goal(wanted, fridge), self.recorder.clock
        self.recorder.note("wait", reason=f"Waiting for the fridge to {goal}.")
        began_s, heated, trace = clock.now(), False, _TemperatureTrace(self.recorder)
        while True:
            trace.add(now_k := self.bench.temperature_k(), fridge)
            if now_k is not None:
                heated = self._heat(wanted, fridge, now_k, heated=heated)
                if _has_arrived(wanted, fridge, trace):
                    break
            if clock.now() - began_s > fridge.deadline_s:
                raise BenchError(
                    f"The fridge did not {goal} within {duration_text(fridge.deadline_s)}. "
                    f"Its temperature is {temperature_text(now_k)}. {_advice(wanted, now_k)}"
                )
            if trace.is_newly_stuck():
                self.recorder.note(
                    "warning",
                    text=f"For {duration_text(_STUCK_AFTER_S)} the temperature has been {temperature_text(now_k)}, "
                    f"and the fridge is to {goal}. {_advice(wanted, now_k)}",
                )
            self.bench.check_bias()
            self.recorder.wait(min(max(fridge.stable_for_s / 20, 1), 30))
        self.recorder.note("settled", temperature_k=now_k)
        self._level_k = wanted.temperature_k or now_k
        self.bench.level_k = None if wanted.falling else self._level_k
        if wanted.falling and now_k < _MISSED_FRACTION * self._level_k:
            raise TemperatureMissed(wanted, now_k)

    def _heat(self, wanted: Reach, fridge: FridgeConfig, now_k: float, *, heated: bool) -> bool:
        """Set the heater and return whether it is on. It is off whenever the fridge is above the heater's limit."""
        if not wanted.is_held:
            return False
        assert self.config.bench.thermometer is not None
        assert self.config.bench.thermometer.heater is not None
        limit_k = self.config.bench.thermometer.heater.max_setpoint_k
        if now_k > limit_k + _margin_k(fridge, limit_k):
            self.bench.set_heater(None)
            return False
        if not heated:
            self.bench.set_heater(wanted.temperature_k)
        return True


def _margin_k(fridge: FridgeConfig, level_k: float) -> float:
    return fridge.pause_at_tolerances * fridge.tolerance_at_k(level_k)


class _TemperatureTrace:
    """The temperature readings of one wait. Enough of them are journalled to plot the wait."""

    def __init__(self, recorder: Recorder) -> None:
        self._recorder = recorder
        self.steady: deque[tuple[float, float]] = deque()
        """The latest readings that lie within one tolerance of each other, with their times."""
        self._logged = (-math.inf, math.nan)
        self._moved = (recorder.clock.now(), math.nan)
        self._warned_stuck = False

    def add(self, now_k: float | None, fridge: FridgeConfig) -> None:
        now_s = self._recorder.clock.now()
        if now_k is None:
            if self.steady and now_s - self.steady[-1][0] > fridge.stable_for_s / 4:
                self.steady.clear()
            return
        tolerance_k = fridge.tolerance_at_k(now_k)
        self.steady.append((now_s, now_k))
        while len(self.steady) > 1 and now_s - self.steady[1][0] >= fridge.stable_for_s:
            self.steady.popleft()
        while max(each for _, each in self.steady) - min(each for _, each in self.steady) > tolerance_k:
            self.steady.popleft()
        if not abs(now_k - self._moved[1]) <= tolerance_k:
            self._moved = now_s, now_k
        if now_s - self._logged[0] >= _LOGGED_EVERY_S or abs(now_k / self._logged[1] - 1) > _LOGGED_CHANGE:
            self._logged = now_s, now_k
            self._recorder.note("temperature", temperature_k=now_k)

    def is_newly_stuck(self) -> bool:
        was, self._warned_stuck = self._warned_stuck, self._recorder.clock.now() - self._moved[0] > _STUCK_AFTER_S
        return self._warned_stuck and not was


def _has_arrived(wanted: Reach, fridge: FridgeConfig, trace: _TemperatureTrace) -> bool:
    (since_s, _), (now_s, now_k) = trace.steady[0], trace.steady[-1]
    if (target_k := wanted.temperature_k) is None:
        near = all(each_k < (fridge.cold_below_k or 0) for _, each_k in trace.steady)
    elif wanted.falling:
        return now_k <= target_k
    else:
        near = all(abs(each_k - target_k) <= fridge.tolerance_at_k(target_k) for _, each_k in trace.steady)
    return near and now_s - since_s >= fridge.stable_for_s


def _goal(wanted: Reach, fridge: FridgeConfig) -> str:
    if wanted.temperature_k is None:
        return f"settle below {temperature_text(fridge.cold_below_k)}"
    return f"{'cool to' if wanted.falling else 'settle at'} {temperature_text(wanted.temperature_k)}"


def _advice(wanted: Reach, now_k: float | None) -> str:
    if now_k is None:
        return "`cryocal doctor` says why the thermometer gives no reading."
    if wanted.is_held and now_k < (wanted.temperature_k or 0):
        return "Check the heater and its range."
    return "Check the fridge, and the limits in [fridge]."
