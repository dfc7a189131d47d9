"""The links between a PC and a simulated bench, with their faults and the observer. They run on a virtual clock."""

import re
from collections import Counter

from support.observer import Observer

LINK_FAULTS = (
    "command lost",
    "command delayed",
    "command duplicated",
    "reply lost",
    "reply late",
    "reply duplicated",
    "reply garbled",
    "reply with a wrong digit",
    "reply cut",
    "link dropped",
)
_TRACE = re.compile(rb"#\d|([-+][\d.E+-]+,){3}")


class Killed(BaseException):
    """The process is dead. Nothing that it does from here on has any effect."""


class Wire:
    def __init__(self, simulator, config_text, rng):
        self.simulator, self.clock, self.rng = simulator, simulator.clock, rng
        self.observer = Observer(config_text)
        self.fault_for = lambda role: None
        """Called before each message. It returns one of `LINK_FAULTS`, or None."""
        self.sent = Counter()
        self.log = []
        self.is_dead = False
        self.down_until_s = 0.0
        self.late_replies = {}
        self._ports = []
        self._abandoned = []

    def open_port(self, address, line, manager):
        self._ports.append(port := _Port(self, address.split("::")[2]))
        return port

    def note(self, text):
        self.log.append((self.clock.now(), "", text))

    def kill(self):
        """The system resets the connections of a dead process, so what it has not delivered is dropped."""
        self.is_dead = True
        for port in self._ports:
            port.abort()

    def restart(self, role):
        self.simulator.instruments[role].restart()
        self.observer.wait_until(self.clock.now())
        self.observer.restarted(role)

    def abandon(self, role, waiting):
        """After an ordinary close, the system goes on trying to deliver."""
        self._abandoned += [(due_s, role, message) for due_s, message, _ in waiting]

    def catch_up(self):
        while self._abandoned and self._abandoned[0][0] <= self.clock.now():
            self.note("the next command comes from a connection that was closed")
            self.deliver(*self._abandoned.pop(0)[1:])
        self.observer.wait_until(self.clock.now())

    def deliver(self, role, data):
        """One write may hold several lines, and the instrument takes them one by one."""
        return b"".join(self._deliver_line(role, line) for line in data.strip().split(b"\n"))

    def _deliver_line(self, role, message):
        text = message.decode("latin-1").strip()
        self.observer.hear(now_s := self.clock.now(), role, text)
        reply = self.simulator.exchange(role, message)
        self.log.append((now_s, role, f"{text}  ->  {reply[:60]}"))
        return reply


class _Port:
    """A stream of bytes, as TCP gives. A command that is delayed holds up those behind it."""

    def __init__(self, wire, role):
        self._wire, self._role = wire, role
        self._waiting, self._input = [], b""
        self._is_dropped = False

    def write(self, data):
        wire = self._wire
        fault = None if wire.is_dead else wire.fault_for(self._role)
        if wire.is_dead:
            raise Killed
        wire.sent[self._role] += 1
        wire.catch_up()
        if self._is_dropped:
            raise ConnectionResetError("the link dropped")
        if fault:
            wire.note(f"{fault}: {self._role} {data[:60]}")
        if fault != "command lost":
            delay_s = wire.rng.choice([0.02, 1, 7, 20, 60]) if fault == "command delayed" else 0
            self._waiting.append((max(wire.clock.now() + delay_s, wire.down_until_s), data, fault))
        self._deliver_until(wire.clock.now())

    def read_line(self, timeout_s):
        return self._read(lambda: self._input.find(b"\n") + 1, timeout_s)

    def read_exactly(self, count, timeout_s):
        return self._read(lambda: count if len(self._input) >= count else 0, timeout_s)

    def abort(self):
        self._waiting, self._input, self._is_dropped = [], b"", False

    discard = abort

    def close(self):
        self._wire.abandon(self._role, self._waiting)
        self.abort()

    def _read(self, available, timeout_s):
        if self._wire.is_dead:
            raise Killed
        if not available():
            deadline_s = self._wire.clock.now() + timeout_s
            self._deliver_until(deadline_s)
            if self._is_dropped:
                raise ConnectionResetError("the link dropped")
            if not available():
                self._wire.clock.sleep(deadline_s - self._wire.clock.now())
                raise TimeoutError("no reply in time")
        count = available()
        data, self._input = self._input[:count], self._input[count:]
        return data

    def _deliver_until(self, time_s):
        wire = self._wire
        while self._waiting and self._waiting[0][0] <= time_s:
            due_s, message, fault = self._waiting.pop(0)
            wire.clock.sleep(due_s - wire.clock.now())
            reply = wire.deliver(self._role, message)
            if fault == "command duplicated":
                reply += wire.deliver(self._role, message)
            elif fault == "link dropped":
                self._waiting, self._is_dropped, reply = [], True, b""
            elif fault and reply:
                wire.note(f"the reply becomes {(reply := self._spoiled(reply, fault))[:60]}")
            if reply:  # a late reply comes before the next one, on whichever connection, as on GPIB or a serial port
                self._input += wire.late_replies.pop(self._role, b"") + reply

    def _spoiled(self, reply, fault):
        rng = self._wire.rng
        # A trace has no checksum, so no program could see a changed number in it. Only its framing is spoiled.
        is_trace = _TRACE.match(reply) is not None
        if fault == "reply late":
            self._wire.late_replies[self._role] = reply
        if fault in ("reply late", "reply lost"):
            return b""
        if fault == "reply duplicated":
            return reply + reply
        if fault == "reply cut":
            return reply[: rng.randrange(len(reply))]
        if fault == "reply garbled":
            at = rng.randrange(2 if is_trace else len(reply))
            return reply[:at] + bytes([rng.randrange(128, 256)]) + reply[at + 1 :]
        if fault == "reply with a wrong digit" and not is_trace and (digits := list(re.finditer(rb"\d", reply))):
            at = rng.choice(digits).start()
            return reply[:at] + bytes([reply[at] ^ 1]) + reply[at + 1 :]
        return reply
