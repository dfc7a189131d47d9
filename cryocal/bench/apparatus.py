"""The instruments as one apparatus: the only way to pulse a switch, change a bias or take a sweep."""

import contextlib
import logging
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import AbstractContextManager
from numbers import Real
from pathlib import Path
from typing import Any, cast

import numpy as np

from cryocal.arrays import Complexes
from cryocal.bench.amplifier import Amplifier
from cryocal.bench.capabilities import HeaterLoop, can_act_as
from cryocal.bench.guard import Guard
from cryocal.bench.identities import Identities, with_retries, with_second_try
from cryocal.bench.instruments import Instruments
from cryocal.bench.manual_amplifiers import ManualAmplifiers
from cryocal.bench.ownership import state_file
from cryocal.bench.perturber import Perturber
from cryocal.bench.rf_sources import RfSources
from cryocal.bench.safe_state import SafeState, not_safe
from cryocal.bench.signals import signals_held
from cryocal.bench.switches import Switches
from cryocal.bench.thermometry import OurHeater, WatchedClock, await_recovery
from cryocal.bench.warm_drive import require_drive_to_suit
from cryocal.config.experiment import SweepConfig
from cryocal.config.load import change_sweep
from cryocal.config.root import Config
from cryocal.errors import BenchError, InputError
from cryocal.plans.demands import Demands
from cryocal.sweep import Sweep, only_measured, timestamp
from cryocal.version import __version__
from cryocal_drivers.by_hand import Operator
from cryocal_drivers.clock import Clock, SystemClock
from cryocal_drivers.errors import InstrumentError, SettingError, UpsetError
from cryocal_drivers.protocols import Heater, SweepSettings
from cryocal_drivers.readback import complete_readback

log = logging.getLogger(__name__)

_WATCH_EVERY_S = 10.0
_HEED_EVERY_S = 1.0


class Apparatus:
    """A bench that this process holds. Any failure leaves it in its safe state and raises `BenchError`.

    `cryocal.bench.holding` makes one. Users get the smaller `cryocal.app.notebook.Bench`, which wraps it.
    """

    def __init__(
        self,
        config: Config,
        instruments: Instruments,
        clock: Clock,
        operator: Operator,
        state_folder: Path,
        shared_folder: Path,
    ) -> None:
        bench = config.bench
        self.config = config
        self.level_k: float | None = None
        """The temperature to recover to after a move. If None, it is the temperature from before the pulses."""
        self.during_recovery: Callable[[], None] = lambda: None
        """Called every second while the fridge recovers. It may raise, to end that wait."""
        self._recovery_clock = WatchedClock(clock)
        self._instruments = instruments
        self._clock = clock
        self._path: str | None = None
        self._identities = Identities(instruments)
        self._switches = None
        if bench.switches and instruments.switches:
            record = state_file(shared_folder, bench.switches.address or bench.vna.address, ".json")
            booted_s = clock.booted_s if isinstance(clock, SystemClock) else None
            self._switches = Switches(
                bench.switches.in_force, instruments.switches, self._recovery_clock, record, booted_s
            )
        supply, stage = instruments.supply, instruments.perturber
        self._amplifiers = [Amplifier(each, supply, clock) for each in bench.amplifiers if supply]
        self._manual_amplifiers = ManualAmplifiers(bench, operator, clock)
        self._perturber = Perturber(bench.perturber, stage) if bench.perturber and stage else None
        self._rf_sources = RfSources(config, instruments, clock)
        self._heater = None
        if (thermometer := bench.thermometer) and thermometer.heater:
            marks = [state_file(folder, thermometer.address, ".heater") for folder in (state_folder, shared_folder)]
            self._heater = OurHeater(thermometer.heater, cast(Heater, instruments.thermometer), marks)
        self._safe_state = SafeState(
            bench, instruments, self._identities, self._amplifiers, self._perturber, self._heater
        )
        self.guard = Guard(self._safe_state, on_safe_state=self._deselect)

    # Taking over, failures and the safe state

    @property
    def identities(self) -> dict[str, str]:
        """What each instrument calls itself, by role."""
        return dict(self._identities.by_role)

    def identify(self, role: str) -> str:
        """Return one instrument's identity. It only asks, so a failure does not lead to the safe state."""
        return self._identities.require(role)

    def take_over(self, roles: Iterable[str]) -> None:
        """Release any coil that a killed process left on, and then identify the instruments in these roles."""
        with self.guard.protecting():
            self._safe_state.release_coils()
            for role in roles:
                self.identify(role)

    def prepare(self, demands: Demands) -> None:
        """Check what a plan asks for against the instruments' own limits. Moves nothing."""
        with self.guard.protecting():
            for sweep, name in demands.sweeps.items():
                self._configure(sweep, name)
            self._rf_sources.prepare()
            table, driver = self.config.bench.thermometer, self._instruments.thermometer
            if table and table.heater and can_act_as(driver, HeaterLoop):  # now, and not after a day's cooling
                cast(HeaterLoop, driver).require_loop(table.heater.output)
            if self._perturber and demands.angles_deg:
                self._perturber.require_reachable(demands.angles_deg)

    def allowing_retries(self) -> AbstractContextManager[None]:
        """Within the block, a fault of a link or a lost setting only switches RF off, and raises `TransientFault`."""
        return self.guard.allowing_retries()

    def forget_setup(self, *, switches: bool) -> None:
        """After bad data, set the analyser up afresh. With `switches`, the next move also resets the switches."""
        self._instruments.vna.forget_setup()
        if switches:
            self._deselect()
            if self._switches:
                self._switches.forget()

    def safe(self) -> None:
        """Go to the safe state, and raise if any part of it fails."""
        self.guard.require_open()
        if problems := self.guard.make_safe().problems:
            raise BenchError(not_safe(problems))

    # The switches

    @property
    def path(self) -> str | None:
        """The standard or device that is selected and ready to be measured."""
        return self._path

    @property
    def pulses(self) -> int:
        """The number of pulses sent since the bench was taken."""
        return self._switches.pulses if self._switches else 0

    def select(self, path: str) -> None:
        """Connect a standard or device by name, bias the amplifiers and wait for the fridge to recover.

        A bench without switches has one path, so only the amplifiers are biased.
        """
        bench = self.config.bench
        if path not in (paths := list(bench.ways) or [device.name for device in bench.devices]):
            raise InputError(f"The bench has no path called {path!r}. Choose from {', '.join(paths)}.")
        with self.guard.protecting():
            if self._switches is None:
                self._deselect()
                self.rf_off()  # it may be on at someone else's power
                self.power_up()
            else:
                level_k = self.level_k
                if level_k is None and self.config.fridge and not self.recovery_left_s():
                    level_k = self.temperature_k()
                self.close_way(bench.ways[path])
                self._manual_amplifiers.have_switched_on()
                self.power_up()
                with self._recovery_clock.calling(self.during_recovery, _HEED_EVERY_S):
                    await_recovery(self._switches, self.config, self._recovery_clock, self.temperature_k, level_k)
            self._path = path

    def close_way(self, way: int) -> None:
        """Switch RF off and, unless the way is closed already, ramp the amplifiers down and move the switches."""
        if (switches := self._switches) is None:
            raise InputError("The configuration has no bench.switches.")
        with self.guard.protecting():
            self._deselect()
            self.rf_off()  # also with no pulse to come: it may be on at someone else's power
            if switches.way() == way:
                return
            require_drive_to_suit(self.config.bench, self._instruments)
            self.power_down()
            self._manual_amplifiers.have_switched_off()
            # A person at a prompt must be able to break off, and no pulse of ours would be cut short.
            with contextlib.nullcontext() if "switches" in self.config.bench.by_hand else signals_held():
                switches.move(way, self._require_safe_to_pulse)
            log.info("Switched to way %d.", way)
            self._manual_amplifiers.have_switched_on()

    def last_way(self) -> int | None:
        """Return the way that the switches were last put on, or None if that is unknown or there are no switches."""
        with self.guard.protecting():
            return self._switches.last_way() if self._switches else None

    def recovery_left_s(self) -> float:
        """Return how long the fridge still needs to recover from the last pulses."""
        return self._switches.recovery_left_s() if self._switches else 0.0

    def await_recovery(self) -> None:
        """Wait for the rest of the recovery time."""
        if self._switches:
            with self._recovery_clock.calling(self.during_recovery, _HEED_EVERY_S):
                self._switches.await_recovery()

    # The amplifiers

    def power_up(self, names: Collection[str] | None = None) -> None:
        """Bias the amplifiers with these names, or all of them."""
        with self.guard.protecting():
            for amplifier in self._named(names):
                amplifier.power_up()

    def power_down(self, names: Collection[str] | None = None) -> None:
        """Ramp down the amplifiers with these names, or all of them."""
        with self.guard.protecting(), signals_held():
            self._deselect()
            for amplifier in self._named(names):
                amplifier.power_down()

    def biased_v(self) -> dict[str, float]:
        """Return the voltage of the main rail of each amplifier that is on, by name."""
        with self.guard.protecting():
            return {each.name: each.main_voltage_v() for each in self._amplifiers if each.is_on()}

    def checked_bias(self) -> dict[str, dict[str, float]]:
        """Return each amplifier's readings. Raises unless all are at their operating points."""
        with self.guard.protecting():
            return {amplifier.name: amplifier.checked_bias() for amplifier in self._amplifiers}

    def check_bias(self) -> None:
        """Check the bias, if a path is selected. In a long wait, a warming amplifier may leave its window."""
        if self._path is not None:
            self.checked_bias()

    def idle(self) -> None:
        """Switch RF off and ramp the amplifiers down, until the next `select`."""
        self._deselect()
        self.rf_off()
        self.power_down()

    # The perturber

    @property
    def angle_deg(self) -> float | None:
        """The angle that was last asked for, while the perturber is known to stand there."""
        return self._perturber.angle_deg if self._perturber else None

    def home(self) -> None:
        """Home the perturber, unless its controller still has its reference."""
        perturber = self._require_perturber()
        with self.guard.protecting():
            perturber.home()

    def turn(self, angle_deg: float) -> None:
        """Turn the perturber, approaching from below. Angles are taken modulo 360°."""
        perturber = self._require_perturber()
        if not isinstance(angle_deg, Real):
            raise InputError(f"Give the angle as a number of degrees, not {angle_deg!r}.")
        with self.guard.protecting():
            perturber.turn(float(angle_deg))

    # The thermometer and the heater

    def temperature_k(self) -> float | None:
        """Return the temperature, or None if it is unknown. A thermometer that fails stops nothing."""
        if (thermometer := self._instruments.thermometer) is None:
            return None
        try:
            return with_retries(thermometer.temperature_k)
        except InstrumentError as error:
            log.warning("%s The temperature is unknown.", error)
            return None

    def set_heater(self, setpoint_k: float | None) -> None:
        """Hold a temperature, or switch the heater off if the setpoint is None."""
        if self._heater is None:
            return
        with self.guard.protecting():
            if setpoint_k is None:
                self._heater.off()
            else:
                self._heater.hold(setpoint_k)

    # The analyser

    def rf_off(self) -> None:
        """Switch off the analyser's source and the pump."""
        with self.guard.protecting():
            with_second_try(self._instruments.vna.rf_off)
            self._rf_sources.pump_off()

    def measure(self, *, switch_terms: bool = False, **changes: str | int) -> Sweep:
        """Take the sweep of `[experiment.sweep]`, with `changes` to its keys."""
        sweep = change_sweep(self.config.experiment.sweep, changes, self.config.bench)
        return self.take(sweep, switch_terms=switch_terms)

    def take(self, sweep: SweepConfig, *, switch_terms: bool = False, attenuator_db: float | None = None) -> Sweep:
        """Take one raw sweep of the selected path, and record the conditions that it was taken in.

        `attenuator_db` is a setting of the programmable attenuator, in place of the configured one.
        """
        bench = self.config.bench
        change_sweep(sweep, {}, bench)  # no sweep escapes the bench's limits, whoever made it
        if switch_terms and not bench.vna.switch_terms:
            raise InputError("Switch terms cannot be measured while bench.vna.switch_terms is false.")
        if (path := self._path) is None:
            raise InputError("Nothing is selected. Call select() first, which also biases the amplifiers.")
        with self.guard.protecting():
            self._rf_sources.before_sweep(attenuator_db)
            settings = self._configure(sweep, f"{path} at {sweep.power_dbm:g} dBm")
            started_s = self._clock.now()
            self._checked_conditions()
            with self._watching_temperature() as readings_k:
                data = self._instruments.vna.measure(settings, switch_terms=switch_terms)
            readings_k.append(self.temperature_k())
            known_k = [each for each in readings_k if each is not None]
            metadata = {
                "path": path,
                "way": bench.ways.get(path),
                "time": timestamp(started_s),
                "duration_s": round(self._clock.now() - started_s, 3),
                "temperature_k": readings_k[-1],
                "temperature_range_k": [min(known_k), max(known_k)] if known_k else None,
                **self._checked_conditions(),  # a supply that tripped on the way spoils the sweep
                **self._rf_sources.after_sweep(attenuator_db),
                "parameters": list(sweep.parameters),
                "settings": complete_readback(settings, data),
                "instruments": self.identities,
                "cryocal_version": __version__,
            }
        terms = data.switch_terms
        return Sweep(
            data.frequency_hz,
            only_measured(_with_nan(data.s), sweep.parameters),
            terms and (_with_nan(terms[0]), _with_nan(terms[1])),
            metadata,
        )

    def _configure(self, sweep: SweepConfig, name: str) -> SweepSettings:
        settings = SweepSettings(**sweep.model_dump(), switch_terms=self.config.bench.vna.switch_terms)
        try:
            with_second_try(lambda: self._instruments.vna.configure(settings))
        except SettingError as error:
            raise InputError(f"{name}: {error}") from error
        return settings

    @contextlib.contextmanager
    def _watching_temperature(self) -> Iterator[list[float | None]]:
        """Collect readings during the block, since the fridge may warm and cool again within one long sweep."""
        if self.config.fridge is None:
            yield []
            return
        readings_k = [self.temperature_k()]
        with self._instruments.sweep_clock.calling(lambda: readings_k.append(self.temperature_k()), _WATCH_EVERY_S):
            yield readings_k

    def _checked_conditions(self) -> dict[str, Any]:
        if self._switches:
            try:
                self._switches.require_unmoved()
            except InstrumentError:
                self._deselect()  # so that another try closes the way again
                raise
        return {
            "angle_deg": self._perturber.checked_angle_deg() if self._perturber else None,
            "bias": self.checked_bias(),
        }

    def _deselect(self) -> None:
        self._path = None

    def _named(self, names: Collection[str] | None) -> list[Amplifier]:
        return [each for each in self._amplifiers if names is None or each.name in names]

    def _require_perturber(self) -> Perturber:
        if self._perturber is None:
            raise InputError("The configuration has no bench.perturber.")
        return self._perturber

    def _require_safe_to_pulse(self) -> None:
        if self._instruments.vna.rf_is_on():
            raise UpsetError("RF came back on before a pulse. Is someone else using the analyser?")
        self._rf_sources.require_pump_off()
        for amplifier in self._amplifiers:
            amplifier.require_off()


def _with_nan(values: Complexes) -> Complexes:
    """Replace SCPI's codes for "not a number" (9.91e37) and infinity (9.9e37) with NaN."""
    return np.where(np.abs(values) < 1e30, values, np.nan)
