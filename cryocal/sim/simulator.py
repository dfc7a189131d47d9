"""The simulated bench: one cryostat, and the instruments that the configuration names."""

import threading
from typing import Protocol, cast

from cryocal.config.root import Config
from cryocal.sim.cryostat import Cryostat
from cryocal.sim.events import Events
from cryocal.sim.faults import Faults
from cryocal.sim.lakeshore import LakeShore
from cryocal.sim.motor import Motor
from cryocal.sim.pna import Pna
from cryocal.sim.pulser import Pulser
from cryocal.sim.relays import RelayBoard
from cryocal.sim.smc100 import Smc100
from cryocal.sim.supply import Supply
from cryocal.sim.zaber import Zaber
from cryocal_drivers.by_hand import Request
from cryocal_drivers.clock import Clock, VirtualClock


class SimulatedInstrument(Protocol):
    def advance(self) -> None:
        """Catch up with the clock."""

    def handle(self, message: str) -> bytes:
        """Carry out a message, and return the reply with its terminator, or no bytes."""


class Simulator:
    def __init__(self, config: Config, clock: Clock | None = None) -> None:
        self.clock = clock = clock or VirtualClock()
        self.events = Events(clock)
        self._faults = faults = Faults(config.simulator.faults, clock, self.events, config.simulator.seed)
        self.cryostat = cryostat = Cryostat(config, clock, self.events, faults)
        self._late_replies: dict[str, bytes] = {}
        self._rebooting: set[str] = set()
        self._cut_until_s: dict[str, float] = {}
        self._losing_next: set[str] = set()
        self._lock = threading.Lock()
        bench, imperfect = config.bench, config.simulator.imperfections
        self._switches = switches = bench.switches.in_force if bench.switches else None
        # A lab's own driver is connected to the default simulated instrument of its role.
        self.instruments: dict[str, SimulatedInstrument] = {
            "vna": Pna(config, cryostat, clock, self.events, self._wait)
        }
        board = RelayBoard(switches, cryostat, clock) if switches and switches.relays else None
        if switches and switches.address:
            self.instruments["switches"] = board or Pulser(switches, cryostat, clock)
        for role in (role for role in ("supply", "coil_supply") if role in bench.addresses):
            self.instruments[role] = supply = Supply(cryostat, clock, imperfect=imperfect, biases=role == "supply")
            if board and bench.coil_source and bench.coil_source[0] == role:
                supply.coils = bench.coil_source[1], board.feed
        if (perturber := bench.perturber) is not None:
            self._motor = Motor(perturber.speed_deg_per_s, cryostat, clock, imperfect=imperfect)
            if perturber.address:
                self.instruments["perturber"] = (Zaber if perturber.driver == "zaber" else Smc100)(
                    perturber, self._motor
                )
        if "thermometer" in bench.addresses:
            self.instruments["thermometer"] = LakeShore(config, cryostat, self.events)

    def by_hand(self, request: Request) -> None:
        """Do what a person was asked to."""
        with self._lock:
            for instrument in self.instruments.values():
                instrument.advance()
            if request.action != "turn":
                assert self._switches is not None
                length_s = self._switches.pulse_length_s
                self.cryostat.pulse(request.switch, request.way, close=request.action == "close", length_s=length_s)
            elif self._motor.go(request.angle_deg):
                while not self._motor.is_still:
                    self.clock.sleep(1.0)

    def cut_link(self, role: str, duration_s: float = 0.0) -> None:
        """Silently lose the present or next message to an instrument, and all others for `duration_s` from now."""
        self._cut_until_s[role] = self.clock.now() + duration_s
        self._losing_next.add(role)

    def exchange(self, role: str, message: bytes) -> bytes:
        """Hand one line to an instrument, and return its reply. Raises `ConnectionError` if the link drops."""
        text = message.decode("latin-1").strip()
        if not text:
            return b""
        with self._lock:
            # Sweeps that ended before this command must see the bench as it was.
            for instrument in self.instruments.values():
                instrument.advance()
            self._follow_reboots()
            if role in self._rebooting:
                raise ConnectionResetError("it is restarting")
            self.events.record("command", instrument=role, text=text)
            if role in self._losing_next or self.clock.now() < self._cut_until_s.get(role, 0.0):
                self._losing_next.discard(role)
                return b""
            return self._delivered(role, self.instruments[role].handle(text))

    def _follow_reboots(self) -> None:
        rebooting = {role for role in self.instruments if self._faults.holds("reboot", role)}
        for role in rebooting ^ self._rebooting:  # it loses its state when a reboot begins, and again when it ends
            cast(Pna | Pulser | RelayBoard | Smc100 | Zaber, self.instruments[role]).restart()
        self.cryostat.rf_on &= "vna" not in rebooting
        self._rebooting = rebooting

    def _delivered(self, role: str, reply: bytes) -> bytes:
        """Apply link faults to a reply. The command is already carried out, which is the worst case for a pulse."""
        if self._faults.strikes("dropped_link", role):
            raise ConnectionResetError("the link dropped")
        if not reply or self._faults.strikes("timeout", role):
            return b""
        # A late reply waits for the next one, on whichever connection, as it would on GPIB or a serial port.
        reply, is_block = self._late_replies.pop(role, b"") + reply, reply.startswith(b"#")
        if self._faults.strikes("late_reply", role):
            self._late_replies[role] = reply
            return b""
        if self._faults.strikes("duplicate_reply", role):
            return reply + reply
        return reply[: len(reply) // 2] if is_block and self._faults.strikes("cut_block", role) else reply

    def _wait(self, duration_s: float) -> None:
        """Block one instrument and leave the others free."""
        self._lock.release()
        try:
            self.clock.sleep(duration_s)
        finally:
            self._lock.acquire()
