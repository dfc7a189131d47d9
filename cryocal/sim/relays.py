"""A Numato relay board, and the coils that it joins to their supply."""

import re

from cryocal.config.switches import WAYS, SwitchesConfig
from cryocal.sim.cryostat import Cryostat
from cryocal.sim.parts import Parts
from cryocal_drivers.clock import Clock


class RelayBoard:
    def __init__(self, config: SwitchesConfig, cryostat: Cryostat, clock: Clock) -> None:
        assert config.relays is not None
        self._config, self._relays, self._cryostat, self._clock = config, config.relays, cryostat, clock.unhurried()
        self.closed: set[int] = set()
        self._is_fed = config.relays.supply_channel is None
        self._on_since_s: dict[int, float] = {}

    def restart(self) -> None:
        self.closed.clear()
        self.advance()

    def feed(self, voltage_v: float, for_another_s: float = 0.0) -> None:
        """Take the voltage of a programmable supply. Too little voltage moves nothing.

        `for_another_s` is the supply's turn-off delay, which counts towards the length of the pulse.
        """
        self._on_since_s = {relay: since_s - for_another_s for relay, since_s in self._on_since_s.items()}
        self._is_fed = voltage_v >= 0.8 * (self._config.coil_voltage_v or 0)
        self.advance()

    def advance(self) -> None:
        gate, now_s = self._relays.gate, self._clock.now()
        live = self.closed - {gate} if self._is_fed and (gate is None or gate in self.closed) else set()
        for relay, since_s in list(self._on_since_s.items()):
            if relay not in live:
                del self._on_since_s[relay]
                self._cryostat.check_pulse_length(f"relay {relay}", now_s - since_s)
        for relay in live - set(self._on_since_s):
            self._on_since_s[relay] = now_s
            self._fire(relay)

    def handle(self, message: str) -> bytes:
        value = "00000008" if (command := message.strip()) == "ver" else None
        width = self._relays.number_width
        number, base = ("[0-9A-V]", 32) if width == 1 else (f"[0-9]{{{width}}}", 10)
        if match := re.fullmatch(f"relay (on|off|read) ({number})", command):
            relay = int(match[2], base)
            if match[1] == "read":
                value = "on" if relay in self.closed else "off"
            else:
                (self.closed.add if match[1] == "on" else self.closed.discard)(relay)
                self.advance()
        return ("\n\r".join(filter(None, (command, value))) + "\n\r>").encode("latin-1")

    def _fire(self, relay: int) -> None:
        length_s = self._config.pulse_length_s
        for port, (sets, resets) in enumerate(zip(self._relays.set, self._relays.reset, strict=True), 1):
            if relay in sets:
                self._cryostat.pulse(port, sets.index(relay) + 1, close=True, length_s=length_s)
            elif relay in resets:
                self._cryostat.pulse(
                    port, resets.index(relay) + 1 if len(resets) == WAYS else None, close=False, length_s=length_s
                )


def build(parts: Parts) -> RelayBoard:
    assert parts.config.bench.switches is not None
    return RelayBoard(parts.config.bench.switches.in_force, parts.cryostat, parts.clock)
