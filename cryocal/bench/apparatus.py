"""The bench: the only way to pulse a switch, change a bias or take a sweep."""

import contextlib
import logging
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from cryocal.arrays import Complexes
from cryocal.bench.amplifier import Amplifier
from cryocal.bench.instruments import Instruments
from cryocal.bench.ownership import state_file
from cryocal.bench.perturber import Perturber
from cryocal.bench.signals import signals_held
from cryocal.bench.switches import Switches
from cryocal.bench.thermometry import OurHeater, await_recovery
from cryocal.bench.warm_drive import require_drive_to_suit
from cryocal.config.experiment import CavityExperiment, SweepConfig
from cryocal.config.instrument import MANUAL
from cryocal.config.load import change_sweep
from cryocal.config.root import Config
from cryocal.errors import BenchError, InputError, explain
from cryocal.sweep import Sweep, timestamp
from cryocal.version import __version__
from cryocal_drivers.clock import Clock
from cryocal_drivers.errors import InstrumentError, LinkError, SettingError, UpsetError
from cryocal_drivers.lakeshore import LakeShore
from cryocal_drivers.protocols import Heater, SweepSettings
from cryocal_drivers.readback import complete_readback

log = logging.getLogger(__name__)

_WATCH_EVERY_S = 10.0

T = TypeVar("T")
Part = tuple[str, str, Callable[[], None]]
"""Of the safe state: what it is, the role that it needs, and the action."""


class PassingFault(BenchError):
    """A fault after which the step may be tried again."""


class Bench:
    """Get one from `cryocal.open_bench`. Any failure leaves it in its safe state and raises `BenchError`."""

    def __init__(
        self, config: Config, instruments: Instruments, clock: Clock, state_folder: Path, shared_folder: Path
    ) -> None:
        bench = config.bench
        self._config = config
        self._instruments = instruments
        self._clock = clock
        self._identities: dict[str, str] = {}
        assert bench.switches is not None
        assert instruments.switches is not None
        record = state_file(shared_folder, bench.switches.address or bench.vna.address, ".json")
        self._switches = Switches(bench.switches.in_force, instruments.switches, clock, record)
        supply, stage = instruments.supply, instruments.perturber
        self._amplifiers = [Amplifier(each, supply, clock) for each in bench.amplifiers if supply]
        self._perturber = Perturber(bench.perturber, stage) if bench.perturber and stage else None
        self._heater = None
        if (thermometer := bench.thermometer) and thermometer.heater:
            marks = [state_file(folder, thermometer.address, ".heater") for folder in (state_folder, shared_folder)]
            self._heater = OurHeater(thermometer.heater, cast(Heater, instruments.thermometer), marks)
        self.level_k: float | None = None
        """The temperature to recover to, if not that from before the pulses. Internal, and free to change."""
        self._path: str | None = None
        self._stood_down_for: BaseException | None = None
        self._is_open = True
        self._is_down = False
        self._persisting = False

    @property
    def identities(self) -> dict[str, str]:
        """What each instrument calls itself, by role."""
        return dict(self._identities)

    def prepare(self, sweeps: Iterable[SweepConfig] = ()) -> None:
        """Check the experiment, and any further sweeps, against the instruments' own limits. Moves nothing."""
        experiment = self._config.experiment
        with self._guarded():
            for sweep in (*sweeps, experiment.sweep):
                self._configure(sweep)
            table, driver = self._config.bench.thermometer, self._instruments.thermometer
            if table and table.heater and isinstance(driver, LakeShore):  # now, and not after a day's cooling
                driver.require_loop(table.heater.output)
            if self._perturber and isinstance(experiment, CavityExperiment) and experiment.realizations:
                self._perturber.require_reachable(experiment.realizations.angles_deg)

    def select(self, path: str) -> None:
        """Connect a standard or device by name: `thru`, `reflect`, `line_1`, ..., or a device's.

        RF off, amplifiers ramped down and read back, old way opened, new way closed, amplifiers
        ramped up and checked, thermal recovery awaited. No pulse is sent if the way is closed already.
        """
        ways = self._config.bench.ways
        if path not in ways:
            raise InputError(f"The bench has no path called {path!r}. Choose from {', '.join(ways)}.")
        with self._guarded():
            level_k = self.level_k
            if level_k is None and self._config.fridge and not self._switches.recovery_left_s():
                level_k = self.temperature_k()
            self._close_way(ways[path])
            self._power_up()
            await_recovery(self._switches, self._config, self._clock, self.temperature_k, level_k)
            self._path = path

    def home(self) -> None:
        """Home the perturber, unless its controller still has its reference."""
        perturber = self._require_perturber()
        with self._guarded():
            perturber.home()

    def turn(self, angle_deg: float) -> None:
        """Turn the perturber, approaching from below. Angles are taken modulo 360°."""
        perturber = self._require_perturber()
        if not isinstance(angle_deg, Real):
            raise InputError(f"Give the angle as a number of degrees, not {angle_deg!r}.")
        with self._guarded():
            perturber.turn(float(angle_deg))

    def measure(self, *, switch_terms: bool = False, **changes: str | int) -> Sweep:
        """Take one raw sweep. `changes` replace keys of `[experiment.sweep]`, as in `power="-30 dBm"`."""
        sweep = change_sweep(self._config.experiment.sweep, changes, self._config.bench)
        return self.take(sweep, switch_terms=switch_terms)

    def take(self, sweep: SweepConfig, *, switch_terms: bool = False) -> Sweep:
        """`measure` for a planned sweep. Internal, and free to change."""
        bench = self._config.bench
        change_sweep(sweep, {}, bench)  # no sweep escapes the bench's limits, whoever made it
        if switch_terms and not bench.vna.switch_terms:
            raise InputError("Switch terms cannot be measured while bench.vna.switch_terms is false.")
        if (path := self._path) is None:
            raise InputError("Nothing is selected. Call select() first, which also biases the amplifiers.")
        with self._guarded():
            settings = self._configure(sweep)
            started_s = self._clock.now()
            self._checked_conditions()
            with self._watching() as readings_k:
                data = self._instruments.vna.measure(settings, switch_terms=switch_terms)
            readings_k.append(self.temperature_k())
            known_k = [each for each in readings_k if each is not None]
            metadata = {
                "path": path,
                "way": bench.ways[path],
                "time": timestamp(started_s),
                "duration_s": round(self._clock.now() - started_s, 3),
                "temperature_k": readings_k[-1],
                "temperature_range_k": [min(known_k), max(known_k)] if known_k else None,
                **self._checked_conditions(),  # a supply that tripped on the way spoils the sweep
                "settings": complete_readback(settings, data),
                "instruments": self.identities,
                "cryocal_version": __version__,
            }
        terms = data.switch_terms
        return Sweep(
            data.frequency_hz, _with_nan(data.s), terms and (_with_nan(terms[0]), _with_nan(terms[1])), metadata
        )

    def safe(self) -> None:
        """No coil on, RF and our heater off, motor stopped, amplifiers down. Each is tried even if another fails."""
        self._require_open()
        if problems := self._stand_down(amplifiers=True).problems:
            raise BenchError(not_safe(problems))

    # From here to the private methods, all is for the engine: internal, and free to change.

    @property
    def path(self) -> str | None:
        return self._path

    @property
    def angle_deg(self) -> float | None:
        return self._perturber.angle_deg if self._perturber else None

    @property
    def pulses(self) -> int:
        return self._switches.pulses

    @contextlib.contextmanager
    def persisting(self) -> Iterator[None]:
        """Faults of links and lost settings raise `PassingFault`, with RF off if it can be reached and no more."""
        self._persisting = True
        try:
            yield
        finally:
            self._persisting = False

    def distrust(self, *, switches: bool) -> None:
        """After bad data: set the analyser up afresh and, if asked, reset the switches at the next `select`."""
        self._instruments.vna.forget_setup()
        if switches:
            self._path = None
            self._switches.forget()

    def rf_off(self) -> None:
        with self._guarded():
            self._instruments.vna.rf_off()

    def await_recovery(self) -> None:
        self._switches.await_recovery()

    def set_heater(self, setpoint_k: float | None) -> None:
        """None for off."""
        if self._heater is not None:
            with self._guarded():
                self._heater.off() if setpoint_k is None else self._heater.hold(setpoint_k)

    def check_bias(self) -> None:
        """For long waits, in which a warming amplifier may leave its window."""
        with self._guarded():
            for amplifier in self._amplifiers * (self._path is not None):
                amplifier.checked_bias()

    def rest(self) -> None:
        """RF off and amplifiers down, until the next `select`."""
        with self._guarded():
            self._path = None
            self._instruments.vna.rf_off()
            self._power_down()

    def temperature_k(self) -> float | None:
        """None if unknown. A thermometer that fails stops nothing."""
        if (thermometer := self._instruments.thermometer) is None:
            return None
        try:
            return _twice(thermometer.temperature_k)
        except InstrumentError as error:
            log.warning("%s The temperature is unknown.", error)
            return None

    @contextlib.contextmanager
    def _watching(self) -> Iterator[list[float | None]]:
        """A warm spell may come and go within one long sweep."""
        if self._config.fridge is None:
            yield []
            return
        readings_k = [self.temperature_k()]
        with self._instruments.sweep_clock.calling(lambda: readings_k.append(self.temperature_k()), _WATCH_EVERY_S):
            yield readings_k

    def _close_way(self, way: int) -> None:
        self._path = None
        self._instruments.vna.rf_off()  # also with no pulse to come: it may be on at someone else's power
        if self._switches.way() == way:
            return
        require_drive_to_suit(self._config.bench, self._instruments)
        self._power_down()
        # A person at a prompt must be able to break off, and has no pulse of ours to cut short.
        with contextlib.nullcontext() if "switches" in self._config.bench.by_hand else signals_held():
            self._switches.move(way, self._require_safe_to_pulse)
        log.info("Switched to way %d.", way)

    def _power_up(self) -> None:
        for amplifier in self._amplifiers:
            amplifier.power_up()

    def _power_down(self) -> None:
        with signals_held():
            for amplifier in self._amplifiers:
                amplifier.power_down()

    def _coil_parts(self) -> list[Part]:
        """What makes sure that no coil is on. A pulser with a timer needs nothing, and opening its port restarts it."""
        bench, parts = self._config.bench, list[Part]()
        if bench.switches and bench.switches.driver not in ("202q", MANUAL):
            parts.append(("release the coils", "switches", lambda: self._instruments.switches.release()))
        if bench.coil_source is not None:
            role, channel = bench.coil_source
            parts.append(
                ("switch the coils' supply off", role, lambda: getattr(self._instruments, role).end_pulse(channel))
            )
        return parts

    def _configure(self, sweep: SweepConfig) -> SweepSettings:
        settings = SweepSettings(**sweep.model_dump(), switch_terms=self._config.bench.vna.switch_terms)
        try:
            self._instruments.vna.configure(settings)
        except SettingError as error:
            key = "experiment.sweep" if sweep == self._config.experiment.sweep else f"At {sweep.power_dbm:g} dBm"
            raise InputError(f"{key}: {error}") from error
        return settings

    def _checked_conditions(self) -> dict[str, Any]:
        self._switches.require_unmoved()
        return {
            "angle_deg": self._perturber.checked_angle_deg() if self._perturber else None,
            "bias": {amplifier.name: amplifier.checked_bias() for amplifier in self._amplifiers},
        }

    def _require_perturber(self) -> Perturber:
        if self._perturber is None:
            raise InputError("The configuration has no bench.perturber.")
        return self._perturber

    def _require_safe_to_pulse(self) -> None:
        if self._instruments.vna.rf_is_on():
            raise UpsetError("RF came back on before a pulse. Is someone else using the analyser?")
        for amplifier in self._amplifiers:
            amplifier.require_off()

    def _require_open(self) -> None:
        if not self._is_open:
            raise BenchError("This bench is closed. Use it inside its `with` block.")

    def _take_over(self, roles: Iterable[str]) -> None:
        """A process that was killed in mid-pulse may have left a coil on, so that comes before all else."""
        for _, role, release in self._coil_parts():
            self._identify(role)
            release()
        for role in roles:
            self._identify(role)

    def _identify(self, role: str) -> None:
        if role not in self._identities:
            self._identities[role] = _twice(getattr(self._instruments, role).identify)

    @contextlib.contextmanager
    def _guarded(self) -> Iterator[None]:
        self._require_open()
        self._is_down = False
        try:
            yield
        except InputError:
            raise  # refused before anything moved
        except (LinkError, UpsetError) as error:
            if not self._persisting:
                raise self._after_failure(BenchError(str(error))) from error
            # The amplifiers stay as they are: a ramp would change the gain that the calibration has measured.
            self._instruments.vna.forget_setup()
            with contextlib.suppress(InstrumentError):
                self._instruments.vna.rf_off()
            raise PassingFault(str(error)) from error
        except InstrumentError as error:
            raise self._after_failure(BenchError(str(error))) from error
        except BaseException as error:
            self._after_failure(error)
            raise

    def _after_failure(self, error: BaseException) -> BaseException:
        if error is not self._stood_down_for:  # once, however many guards it passes on its way out
            self._stood_down_for = error
            if problems := self._stand_down(amplifiers=True, after=error).problems:
                error.add_note(not_safe(problems))
        return error

    def _stand_down(
        self, *, amplifiers: bool, any_heat: bool = False, after: BaseException | None = None
    ) -> "StoodDown":
        parts = [*self._coil_parts(), ("switch RF off", "vna", lambda: self._instruments.vna.rf_off())]
        if self._heater and (any_heat or self._heater.may_be_on):
            parts.append(("switch the heater off", "thermometer", self._heater.off))
        if self._perturber:
            parts.append(("stop the perturber", "perturber", self._perturber.stop))
        if amplifiers:
            parts += [(f"ramp down {each.name}", "supply", each.power_down) for each in self._amplifiers]
        self._path = None
        outcome, is_over = StoodDown([], []), False
        try:
            with signals_held():
                for task, role, action in parts:
                    try:
                        self._identify(role)  # never send commands to an instrument of another kind
                        # A ramp is many messages, so it is likely to meet more than one fault of a poor link.
                        _twice(partial(_twice, action) if role == "supply" else action)
                        outcome.done.append(task)
                    except Exception as error:
                        log.exception("Could not %s.", task)
                        outcome.problems.append(f"could not {task}: {error}")
                self._is_down = is_over = True
        except BaseException as signalled:  # held until now, and it must not take the place of what there is to say
            if isinstance(after, Exception):
                signalled.add_note(f"Before that: {explain(after)}")
            if is_over and amplifiers:
                self._stood_down_for = signalled
                if outcome.problems:
                    signalled.add_note(not_safe(outcome.problems))
            raise
        return outcome


class StoodDown(NamedTuple):
    done: list[str]
    problems: list[str]


def _with_nan(values: Complexes) -> Complexes:
    """SCPI sends 9.91e37 for "not a number", and 9.9e37 for infinity."""
    return np.where(np.abs(values) < 1e30, values, np.nan)


def _twice(action: Callable[[], T]) -> T:
    """A dropped link or a stale reply shows only on use, and is then cleared. Never for a pulse."""
    try:
        return action()
    except InstrumentError:
        return action()


def not_safe(problems: list[str]) -> str:
    return "The bench may NOT be safe; see to it by hand:" + "".join(f"\n  {problem}" for problem in problems)
