"""Switch coils chosen by a relay board, and fed by a fixed supply or a programmable one."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass

from cryocal_drivers.clock import Clock
from cryocal_drivers.errors import InstrumentError, LinkError, UpsetError
from cryocal_drivers.numato import LINE, Numato
from cryocal_drivers.plugin import Context, Plugin
from cryocal_drivers.protocols import CoilSupply

_TRIES_TO_RELEASE = 3
# While a coil may be on, a silent link is reopened after a short wait, again and again.
_QUICK_TIMEOUT_S = 0.05
_QUICK_TRIES_FOR_S = 2.0


@dataclass(frozen=True)
class Relays:
    """The relay of each coil. The outer lists have one entry for each switch."""

    set: Sequence[Sequence[int]]
    reset: Sequence[Sequence[int]]
    """One relay for a global reset, or one for each way."""
    gate: int | None
    """A relay in series with all the coils."""

    @property
    def all(self) -> list[int]:
        coils = [relay for relays in (*self.set, *self.reset) for relay in relays]
        return coils if self.gate is None else [self.gate, *coils]


@dataclass(frozen=True)
class Source:
    """A channel of a programmable supply."""

    supply: CoilSupply
    channel: int
    voltage_v: float
    current_limit_a: float


@dataclass(frozen=True)
class Timing:
    length_s: float
    longest_s: float
    """A longer pulse uses more than the energy allowed."""
    interval_s: float


class RelayPulser:
    """Pulses coils through relays. With no `source` the PC times each pulse, and a crash then leaves the coil on."""

    def __init__(self, board: Numato, relays: Relays, source: Source | None, timing: Timing, clock: Clock) -> None:
        self._board = board
        self._relays = relays
        self._source = source
        self._timing = timing
        self._clock = clock

    def identify(self) -> str:
        return self._board.identify()

    def believes_closed(self, channel: int) -> None:
        return None

    def open_all(self, channel: int) -> None:
        for index, relay in enumerate(self._relays.reset[channel - 1]):
            if index:
                self._clock.sleep(self._timing.interval_s)
            self._pulse(relay)

    def open_way(self, channel: int, way: int) -> None:
        resets = self._relays.reset[channel - 1]
        self._pulse(resets[way - 1 if len(resets) > 1 else 0])

    def close_way(self, channel: int, way: int) -> None:
        self._pulse(self._relays.set[channel - 1][way - 1])

    def release(self) -> None:
        self._switch_off(self._relays.all)

    def relays_on(self) -> list[int]:
        return [relay for relay in self._relays.all if self._board.is_on(relay)]

    def _pulse(self, relay: int) -> None:
        round_trips_s = self._require_all_off()
        circuit = [relay] if self._relays.gate is None else [relay, self._relays.gate]
        source, length_s = self._source, self._timing.length_s
        if source is None:
            self._pulse_timed_by_pc(circuit, round_trips_s)
            return
        source.supply.arm_pulse(source.channel, source.voltage_v, source.current_limit_a, length_s)
        try:
            self._switch_on(circuit)
            source.supply.fire_pulse(source.channel, length_s)
            self._require_still_on(circuit)
        finally:
            self._switch_off(circuit[::-1])

    def _pulse_timed_by_pc(self, circuit: list[int], round_trips_s: list[float]) -> None:
        """Pulse with the last relay of the circuit. The pulse counts as on until the board shows that it is off."""
        clock, timer = self._clock.unhurried(), circuit[-1]
        timeout_s = max(_QUICK_TIMEOUT_S, 3 * max(round_trips_s))
        try:
            self._switch_on(circuit[:-1])
        except BaseException:
            self._switch_off(circuit[::-1])
            raise
        states: list[bool] = []
        echoes_s: list[float] = []
        began_s = clock.now()
        try:
            with self._board.waiting_at_most(timeout_s):
                self._board.begin_pulse(timer)
                clock.sleep(began_s + self._timing.length_s - clock.now())
                states = self._board.end_pulse(timer, lambda: echoes_s.append(clock.now()))
                if states == [True, False]:
                    self._require_still_on(circuit[:-1])
        finally:
            if states[-1:] == [True]:  # the relay did not obey, so the echo proves nothing
                echoes_s.clear()
            confirmed_s = self._end_pulse(circuit[::-1], timeout_s)
            # Each of "on" and the echo spent some time on the link, during which the coil was off.
            self._require_within_energy(min([*echoes_s, confirmed_s]) - began_s - min(round_trips_s))
        if len(states) < 2:
            raise LinkError(f"{self._board.name} did not confirm the pulse of relay {timer}. Check its cable.")
        if not states[0]:
            raise self._did_not_close(timer)

    def _end_pulse(self, relays: list[int], timeout_s: float) -> float:
        """Switch the relays off as soon as the link allows. Returns the time at which the board confirmed it."""
        clock = self._clock.unhurried()
        deadline_s, interval_s = clock.now() + _QUICK_TRIES_FOR_S, 0.0
        with self._board.waiting_at_most(timeout_s):
            while (tried_s := clock.now()) < deadline_s:
                if self._try_to_switch_off(relays):
                    return clock.now()
                clock.sleep(tried_s + interval_s - clock.now())
                interval_s = timeout_s  # only the second try follows at once
        self._switch_off(relays)
        return clock.now()

    def _require_within_energy(self, on_s: float) -> None:
        if on_s > self._timing.longest_s:
            raise InstrumentError(
                f"A pulse through {self._board.name} was ended late: it may have lasted {on_s * 1e3:.0f} ms, and the "
                f"energy allowed is that of {self._timing.longest_s * 1e3:.0f} ms. The coil is off now. Check the "
                "fridge's temperature and the board's cable, and close other programs or use a pulser with a timer."
            )

    def _require_all_off(self) -> list[float]:
        """Raise if a relay is on. Returns how long the board took over each answer."""
        clock, round_trips_s = self._clock.unhurried(), []
        for relay in self._relays.all:
            asked_s = clock.now()
            if self._board.is_on(relay):
                raise InstrumentError(
                    f"Relay {relay} of {self._board.name} is on already, so no pulse was sent. "
                    "Check that no other program uses the board."
                )
            round_trips_s.append(clock.now() - asked_s)
        return round_trips_s[1:] or round_trips_s  # the first may include reopening the link

    def _switch_on(self, relays: list[int]) -> None:
        for relay in relays:
            self._board.set(relay, on=True)
        for relay in relays:  # only now, since a restart in between opens those that were set before it
            if not self._board.is_on(relay):
                raise self._did_not_close(relay)

    def _require_still_on(self, relays: list[int]) -> None:
        if not all(self._board.is_on(relay) for relay in relays):
            raise UpsetError(
                f"A relay of {self._board.name} opened by itself, so a pulse may not have reached its coil. "
                "The board may have restarted."
            )

    def _did_not_close(self, relay: int) -> UpsetError:
        """A command may have been lost, so a run may reset the switch and try again."""
        return UpsetError(
            f"Relay {relay} of {self._board.name} did not close. Check the cable, and that the board has this relay."
        )

    def _switch_off(self, relays: list[int]) -> None:
        if not any(self._try_to_switch_off(relays) for _ in range(_TRIES_TO_RELEASE)):
            raise InstrumentError(
                f"A coil may be energised: {self._board.name} does not confirm that its relays are off. "
                "Switch the coils' supply off."
            )

    def _try_to_switch_off(self, relays: list[int]) -> bool:
        with contextlib.suppress(LinkError):
            for relay in relays:
                self._board.set(relay, on=False)
            return not any(self._board.is_on(relay) for relay in relays)
        return False


def _make(context: Context) -> RelayPulser:
    settings, relays, source = context.settings, context.settings["relays"], None
    voltage_v, length_s = settings["coil_voltage_v"], settings["pulse_length_s"]
    if relays["supply_channel"] is not None:
        source = Source(context.coil_supply, relays["supply_channel"], voltage_v, relays["current_limit_a"])
    coils = len(relays["set"][0]) if settings["reset"] == "global" else 1
    power_w = coils * voltage_v**2 / settings["coil_resistance_ohm"]
    timing = Timing(length_s, settings["max_pulse_energy_j"] / power_w + 1e-6, settings["pulse_interval_s"])
    wiring = Relays(relays["set"], relays["reset"], relays["gate"])
    return RelayPulser(Numato(context.link, relays["number_width"]), wiring, source, timing, context.clock)


PLUGIN = Plugin(_make, LINE)
