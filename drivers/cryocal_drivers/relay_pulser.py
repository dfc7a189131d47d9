"""Switch coils chosen by a relay board, and fed by a fixed supply or a programmable one."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass

from cryocal_drivers.clock import Clock
from cryocal_drivers.errors import InstrumentError, LinkError
from cryocal_drivers.numato import Numato
from cryocal_drivers.protocols import CoilSupply

_TRIES_TO_RELEASE = 3


@dataclass(frozen=True)
class Relays:
    """The outer lists go by switch."""

    set: Sequence[Sequence[int]]
    reset: Sequence[Sequence[int]]
    """One for all the ways, or one for each."""
    gate: int | None
    """In series with all the coils."""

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
    """Beyond this, a pulse has used more than the energy allowed."""
    interval_s: float


class RelayPulser:
    """With no `source`, the PC times each pulse, and a crash in those milliseconds leaves the coil on."""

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
            self._clock.sleep(self._timing.interval_s * bool(index))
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
        if stuck := self.relays_on():
            raise InstrumentError(f"Relay {stuck[0]} of {self._board.name} is on already, so no pulse was sent.")
        source, length_s = self._source, self._timing.length_s
        if source is not None:
            source.supply.arm_pulse(source.channel, source.voltage_v, source.current_limit_a, length_s)
        circuit = [relay] if self._relays.gate is None else [relay, self._relays.gate]
        clock, on_s = self._clock.unhurried(), 0.0
        try:
            for each in circuit if source else circuit[:-1]:
                self._board.set(each, on=True)
                if not self._board.is_on(each):
                    raise InstrumentError(f"Relay {each} of {self._board.name} did not close. Does the board have it?")
            if source is not None:
                source.supply.fire_pulse(source.channel, length_s)
            else:
                began_s = clock.now()
                self._board.set(circuit[-1], on=True)
                clock.sleep(began_s + length_s - clock.now())
                self._board.set(circuit[-1], on=False)
                on_s = clock.now() - began_s
        finally:
            self._switch_off(circuit[::-1])
        if on_s > self._timing.longest_s:
            raise InstrumentError(
                f"The PC was late in ending a pulse: it lasted {on_s * 1e3:.0f} ms, and the energy allowed is that of "
                f"{self._timing.longest_s * 1e3:.0f} ms. Close other programs, or use a pulser with a timer."
            )

    def _switch_off(self, relays: list[int]) -> None:
        for _ in range(_TRIES_TO_RELEASE):
            with contextlib.suppress(LinkError):
                for relay in relays:
                    self._board.set(relay, on=False)
                if not any(self._board.is_on(relay) for relay in relays):
                    return
        raise InstrumentError(
            f"A coil may be energised: {self._board.name} does not confirm that its relays are off. "
            "Switch the coils' supply off."
        )
