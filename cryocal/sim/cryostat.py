"""The state of the cold hardware, what harms it, and what the analyser's receivers see of it."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cryocal.arrays import Complexes, Reals, elements
from cryocal.config.bench import AmplifierConfig, ManualAmplifierConfig, RailConfig
from cryocal.config.root import Config
from cryocal.config.switches import WAYS
from cryocal.sim.cavity import Cavity
from cryocal.sim.chip import Chip
from cryocal.sim.devices import Devices
from cryocal.sim.events import Events
from cryocal.sim.faults import Faults
from cryocal.sim.feedline import Feedline
from cryocal.sim.fridge import Fridge
from cryocal.sim.rf_paths import NO_SWITCH, OUTPUT_GAIN_DB, RfPaths
from cryocal_drivers.clock import Clock

_BIASED_V = 0.06
_LARGEST_STEP_V = 0.25
_LONGEST_PULSE_S = 0.1
_NET_GAIN = 1.5  # the gain of an amplifier after the loss of its output line
_LEAKAGE_GAIN = 0.01
_GAIN_SCATTER = 3e-4
_AMPLIFIER_NOISE_MW_PER_HZ = 1.380649e-20 * 10  # 10 K at the circulator
_ATTENUATOR_S_PER_DB = 0.4e-12
_DRIFT_S_PER_K = 0.5e-12
_LOSS_NP_PER_K = 6e-4  # at 10 GHz


@dataclass(frozen=True)
class Conditions:
    """The state of the bench that decides the result of a sweep."""

    ways: tuple[int | None, ...]
    angle_deg: float
    receiver_gains: tuple[complex, ...]
    temperature_k: float
    attenuator_db: tuple[float, float] = (0.0, 0.0)
    """The programmable attenuation in the input of each port."""


@dataclass
class Amplifier:
    config: AmplifierConfig
    drain_v: float = 0.0
    gain: complex = _NET_GAIN
    damaged: bool = False

    @cached_property
    def main(self) -> RailConfig:
        """The drain rail, or the rail of a bias box that feeds the drain."""
        return self.config.sequence[self.config.main]

    @property
    def resistance_ohm(self) -> float:
        return 2 * self.main.voltage_v / (self.config.min_current_a + self.config.max_current_a)


@dataclass
class ManualAmplifier:
    """An amplifier that only a person can switch. It is found on."""

    config: ManualAmplifierConfig
    is_on: bool = True
    gain: complex = _NET_GAIN
    damaged: bool = False


class Cryostat:
    def __init__(self, config: Config, clock: Clock, events: Events, faults: Faults) -> None:
        self.faults = faults
        self._clock = clock
        self._events = events
        self._imperfect = config.simulator.imperfections
        self._config = config
        self.fridge = Fridge(config, clock, faults)
        cavity_rng, path_rng, self._rng, device_rng, line_rng = np.random.default_rng(config.simulator.seed).spawn(5)
        self.devices = Devices(config, cavity_rng, device_rng)
        self.paths = RfPaths(config.bench, path_rng, config.simulator)
        self.feedline: Feedline | None = None
        if (lines := config.simulator.feedline) is not None and config.bench.vna.test_set is None:
            listed_hz = config.simulator.resonances_hz or config.experiment.sweep.band_hz
            gain_db = OUTPUT_GAIN_DB - self.paths.input_attenuation_db
            self.feedline = Feedline(lines, line_rng, gain_db, (min(listed_hz), max(listed_hz)))
        self.amplifiers = [Amplifier(amplifier) for amplifier in config.bench.amplifiers]
        self.manual_amplifiers = [ManualAmplifier(amplifier) for amplifier in config.bench.manual_amplifiers]
        # Latching switches stay where the last user left them.
        self.closed_ways = _as_left(config)
        """The closed ways of each switch. They are numbered from 1, in the order of the pulser's outputs."""
        self.rf_on = self.pump_on = False
        self.attenuator_db = (0.0, 0.0)
        self.wedge_deg: Callable[[float], float] = lambda time_s: 0.0
        self._rails_v: dict[int, float] = {}

    @property
    def cavity(self) -> Cavity:
        return self.devices.cavity

    @property
    def chips(self) -> dict[int, Chip]:
        return self.devices.chips

    @property
    def drain_v(self) -> list[float]:
        return [amplifier.drain_v for amplifier in self.amplifiers]

    @property
    def base_temperature_k(self) -> float:
        return self.fridge.base_k

    @base_temperature_k.setter
    def base_temperature_k(self, temperature_k: float) -> None:
        self.fridge.base_k = temperature_k

    def temperature_k(self) -> float:
        now_s = self._clock.now()
        return self.fridge.steady_k(now_s) + self.fridge.warming_k(now_s)

    def pulse(self, port: int, way: int | None, *, close: bool, length_s: float) -> None:
        """Pulse the coil of one way. If `way` is None, pulse all six in a global reset.

        `port` is the number of the switch, which is its port if each port has one switch.
        """
        ways = set(range(1, 7)) if way is None else {way}
        self._events.record("pulse", port=port, way=way, close=close, drain_v=self.drain_v, rf_on=self.rf_on)
        for amplifier in self.amplifiers:
            if amplifier.drain_v > _BIASED_V:
                self._damage(amplifier, f"was biased at {amplifier.drain_v:g} V during a pulse")
        for manual in self.manual_amplifiers:
            if manual.is_on and manual.config.protected_by is None:
                self._damage(manual, "was on during a pulse")
        if self.rf_on:
            self._events.violation(f"switch {port} was pulsed with RF on")
        if self.pump_on:
            self._events.violation(f"switch {port} was pulsed with the pump on")
        self.check_pulse_length(f"switch {port}", length_s)
        closed = self.closed_ways[port]
        if not self.faults.holds("stuck_switch", "switches", port):
            if close:
                closed.update(ways)
            else:
                closed.difference_update(ways)
            if close and len(closed) > 1:
                self._events.violation(f"switch {port} has ways {sorted(closed)} closed together")
        self.fridge.pulse(length_s * len(ways))

    def check_pulse_length(self, source: str, length_s: float) -> None:
        if length_s > _LONGEST_PULSE_S + 1e-6:
            self._events.violation(f"a coil of {source} was energised for {length_s:g} s")

    def apply_bias(self, rails_v: dict[int, float]) -> None:
        """Bias the amplifiers, given the voltage on each channel of the supply."""
        if rails_v == self._rails_v:
            return
        self._rails_v = rails_v
        before_v = self.drain_v
        for amplifier in self.amplifiers:
            self._bias(amplifier, rails_v)
        if self.drain_v != before_v:
            self._events.record("bias", drain_v=self.drain_v)

    def bias_by_hand(self, *, on: bool) -> None:
        """Switch the amplifiers that a person looks after during a move."""
        self._events.record("bias_by_hand", on=on)
        for manual in self.manual_amplifiers:
            if manual.config.protected_by is None and manual.is_on != on:
                manual.is_on, manual.gain = on, self._fresh_gain() if self._imperfect else _NET_GAIN

    def conditions(self, time_s: float) -> Conditions:
        gains = [1 + 0j, 1 + 0j]
        for amplifier in self.amplifiers:
            share = 0.0 if amplifier.damaged else amplifier.drain_v / amplifier.main.voltage_v
            gains[amplifier.config.port - 1] *= amplifier.gain * max(share, _LEAKAGE_GAIN)
        for manual in self.manual_amplifiers:
            gains[manual.config.port - 1] *= manual.gain * (1 if manual.is_on and not manual.damaged else _LEAKAGE_GAIN)
        warming_k = self.fridge.warming_k(time_s) if self._imperfect else 0.0
        return Conditions(
            ways=(self._way_seen_by(1), self._way_seen_by(2)),
            angle_deg=self.wedge_deg(time_s),
            receiver_gains=tuple(gains),
            attenuator_db=self.attenuator_db,
            # Rounded, so that sweeps in a steady fridge are worked out once.
            temperature_k=float(f"{self.fridge.steady_k(time_s):.4g}") + round(warming_k, 3),
        )

    def waves(self, frequency_hz: Reals, conditions: Conditions, source_mw: float = 0.0) -> Complexes:
        """Return a1, b1, a2 and b2 for a unit wave from each source port, as `(source, receiver, frequency)`."""

        def device(way: int) -> Complexes:
            middle_hz = frequency_hz[len(frequency_hz) // 2]  # only a narrow sweep shows how a device depends on power
            power_w = (
                source_mw * 1e-3 * 10 ** (-(self.paths.attenuation_db_at(middle_hz) + conditions.attenuator_db[0]) / 10)
            )
            return self.devices.s(way, frequency_hz, power_w, conditions.temperature_k, conditions.angle_deg)

        s = self.paths.s(frequency_hz, conditions.ways, device)
        s11, s12, s21, s22 = elements(self._behind_attenuator(s, frequency_hz, conditions.attenuator_db))
        idle_1, idle_2 = (self.paths.idle_port_reflection(frequency_hz, port) for port in (1, 2))
        b2 = s21 / (1 - s22 * idle_2)
        b1 = s12 / (1 - s11 * idle_1)
        one = np.ones_like(b1)
        waves = np.array(
            [[one, s11 + s12 * idle_2 * b2, idle_2 * b2, b2], [idle_1 * b1, b1, one, s22 + s21 * idle_1 * b1]]
        )
        if self.feedline is not None:
            waves[0, 3] *= self.feedline.transmission(frequency_hz)
            waves[0, 3] *= 10 ** (-self.paths.extra_attenuation_db(frequency_hz) / 20)
        warmer_k = conditions.temperature_k - self.fridge.model.base_k if self._imperfect else 0.0
        drift_per_k = 2j * np.pi * frequency_hz * _DRIFT_S_PER_K + _LOSS_NP_PER_K * np.sqrt(frequency_hz / 10e9)
        drift = np.exp(-drift_per_k * warmer_k)
        waves[:, 1::2] *= np.outer(conditions.receiver_gains, drift)
        return waves[:, self._receivers]

    def amplifier_noise_mw_per_hz(self, conditions: Conditions) -> Reals:
        """Return the amplifiers' noise at each receiver. With the analyser's own ports it is left out."""
        noise = np.zeros(4)
        if self._config.bench.vna.test_set is not None:
            noise[1::2] = (
                _AMPLIFIER_NOISE_MW_PER_HZ * 10 ** (OUTPUT_GAIN_DB / 10) * np.abs(conditions.receiver_gains) ** 2
            )
        elif self.feedline is not None:
            noise[3] = _AMPLIFIER_NOISE_MW_PER_HZ * 10 ** (OUTPUT_GAIN_DB / 10) * abs(conditions.receiver_gains[1]) ** 2
        return noise[self._receivers]

    @property
    def _receivers(self) -> list[int]:
        """Which wave reaches R1, A, R2 and B, as the front panel is wired."""
        if (split := self._config.bench.vna.test_set) is None:
            return [0, 1, 2, 3]
        wired = [split.references[0], split.receivers[0], split.references[1], split.receivers[1]]
        return [wired.index(name) for name in ("R1", "A", "R2", "B")]

    def _behind_attenuator(self, s: Complexes, frequency_hz: Reals, settings_db: tuple[float, float]) -> Complexes:
        """Each section that is switched in also delays the wave. With a split test set, only the inputs pass it."""
        if not any(settings_db):
            return s
        delay = 2j * np.pi * frequency_hz * _ATTENUATOR_S_PER_DB * self._imperfect
        passed = np.exp(-np.outer(np.log(10) / 20 + delay, settings_db))
        s = s * passed[:, None, :]
        return s if self._config.bench.vna.test_set else s * passed[:, :, None]

    def _way_seen_by(self, port: int) -> int | None:
        """Return the way that a port is joined to. A port with no switch reaches every way, as through a combiner."""
        if (switches := self._config.bench.switches) is None:
            return NO_SWITCH
        number = switches.ports.index(port) + 1 if port in switches.ports else 1
        first = _only(self.closed_ways[number])
        way, open_ways = first, self._config.simulator.open_ways
        if first is not None and first == switches.second_on_way:
            second = _only(self.closed_ways[number + len(switches.ports)])
            way = None if second is None else WAYS + second
        return None if first in open_ways or way in open_ways else way

    def _bias(self, amplifier: Amplifier, rails_v: dict[int, float]) -> None:
        config, before_v = amplifier.config, amplifier.drain_v
        amplifier.drain_v = rails_v[amplifier.main.channel]
        # A simulated trip drops the drain at once. No client could prevent that, so it is not a violation.
        if (
            abs(amplifier.drain_v - before_v) > _LARGEST_STEP_V
            and config.drain
            and not self.faults.holds("trip", "supply")
        ):
            self._damage(amplifier, f"had its drain stepped from {before_v:g} to {amplifier.drain_v:g} V")
        for name, rail in config.sequence.items():
            if rails_v[rail.channel] > rail.max_voltage_v + 1e-3:
                self._damage(amplifier, f"had {rails_v[rail.channel]:g} V on its {name}")
        for (first, earlier), (second, later) in itertools.pairwise(config.sequence.items()):
            if rails_v[later.channel] > _BIASED_V and rails_v[earlier.channel] < earlier.voltage_v / 2:
                self._damage(amplifier, f"had its {second} biased without its {first}")
        if self._imperfect and before_v == 0 < amplifier.drain_v:
            amplifier.gain = self._fresh_gain()

    def _fresh_gain(self) -> complex:
        return _NET_GAIN * (1 + _GAIN_SCATTER * complex(*self._rng.standard_normal(2)))

    def _damage(self, amplifier: Amplifier | ManualAmplifier, how: str) -> None:
        amplifier.damaged = True
        self._events.violation(f"amplifier {amplifier.config.name} {how}")


def _as_left(config: Config) -> dict[int, set[int]]:
    """Return the closed ways of each switch, with the first device connected."""
    if (switches := config.bench.switches) is None:
        return {}
    route = [*switches.route(config.bench.devices[0].way or NO_SWITCH), 1]
    return {index + 1: {route[index // len(switches.ports)]} for index in range(len(switches.outputs))}


def _only(ways: set[int]) -> int | None:
    return min(ways) if len(ways) == 1 else None
