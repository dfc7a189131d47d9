"""An observer on the wire, which works out from the commands alone whether anything was harmed.

It imports nothing of cryocal, and reads the limits from the text of the configuration. It hears no reply, so it
assumes the worst of a bench that it has not yet seen: RF and the pump are on at any power, and every way is closed.
"""

import math
import re
import tomllib
from collections import defaultdict
from dataclasses import dataclass

_WAYS = range(1, 7)
_PREFIXES = {"": 1.0, "m": 1e-3, "u": 1e-6, "k": 1e3}
_SUPPLY_RESOLUTION_V = 0.005
_TRIGGERS = ("SENS1:SWE:MODE GRO", "INIT1:IMM", "*TRG")


def _value(quantity):
    number, unit = quantity.split()
    if unit in ("min", "h"):
        return float(number) * (60 if unit == "min" else 3600)
    return float(number) * _PREFIXES[re.sub(r"(dBm|V|s|J|A|ohm)$", "", unit)]


@dataclass
class _Output:
    set_v: float = 0.0
    off_delay_s: float = 0.0
    live_until_s: float = -math.inf

    def voltage_v(self, time_s):
        return self.set_v if time_s < self.live_until_s else 0.0


class Observer:
    def __init__(self, config_text):
        self._bench = bench = tomllib.loads(config_text)["bench"]
        self._switches = bench.get("switches", {})
        self.harm = []
        self.pulses = 0
        self._time_s = self._pulsed_s = -math.inf
        self._is_on = {role: True for role in ("vna", "pump") if role in bench}
        self._power_dbm = dict.fromkeys(self._is_on, math.inf)
        self._outputs = defaultdict(_Output)
        self._closed = defaultdict(lambda: set(_WAYS))
        self._controller = {}
        self._relays = set()
        self._coil_since_s = {}

    def hear(self, time_s, role, message):
        """Take a message at the time when it reaches its instrument."""
        self.wait_until(time_s)
        if role == "switches":
            getattr(self, f"_hear_{self._switches['driver']}")(message.strip())
            return
        for command in message.split(";"):
            if "?" in (command := command.strip().lstrip(":").upper()):
                continue
            if role in self._is_on:
                self._hear_source(role, command)
            elif role in ("supply", "coil_supply"):
                self._hear_supply(role, command)
            elif role == "attenuator" and "SETATT" in command and self._is_on["vna"]:
                self._harmed("the attenuator was moved with RF on")

    def restarted(self, role):
        """Note that an instrument lost its power. No command shows that."""
        if role == "switches":
            self._controller, self._relays = {}, set()
            self._follow_coils()

    def wait_until(self, time_s):
        if self._coil_since_s and self._time_s < (end_s := self._coil_output().live_until_s) <= time_s:
            self._time_s = end_s
            self._follow_coils()
        self._time_s = time_s

    @property
    def has_a_coil_on(self):
        return bool(self._coil_since_s)

    def dangers(self):
        """Return what keeps the bench from being safe now."""
        return self._live() + [f"the coil of relay {relay} on" for relay in self._coil_since_s]

    def _live(self):
        live = [f"{'RF' if role == 'vna' else 'the pump'} on" for role, is_on in self._is_on.items() if is_on]
        for amplifier in self._bench.get("amplifiers", []):
            if any(self._rail_v(rail) >= _value(amplifier["off_below"]) for rail in _rails(amplifier)):
                live.append(f"{amplifier['name']} biased")
        return live

    def _harmed(self, text):
        self.harm.append(text)

    # Sources

    def _hear_source(self, role, command):
        if match := re.fullmatch(r"OUTP(?::STAT)? (\w+)", command):
            self._is_on[role] = match[1] in ("ON", "1")
        elif match := re.fullmatch(r"SOUR1?:POW\d? (\S+)", command):
            self._power_dbm[role] = float(match[1])
        elif command in ("*RST", "SYST:PRES"):
            self._is_on[role], self._power_dbm[role] = True, math.inf
        else:
            rest_s = self._time_s - self._pulsed_s
            if command in _TRIGGERS and rest_s < 0.999 * _value(self._switches.get("recovery", "0 s")):
                self._harmed(f"a sweep began {rest_s:.1f} s after a pulse")
            return
        if self._is_on[role] and self._power_dbm[role] > _value(self._bench[role]["max_power"]):
            self._harmed(f"the {role} was on at {self._power_dbm[role]:g} dBm, over its limit")

    # Supplies

    def _rail_v(self, rail):
        return self._outputs["supply", rail["channel"]].voltage_v(self._time_s)

    def _hear_supply(self, role, command):
        amplifiers = self._bench.get("amplifiers", [])
        before_v = [[self._rail_v(rail) for rail in _rails(amplifier)] for amplifier in amplifiers]
        if command == "*RST":
            self._outputs = defaultdict(_Output, {key: each for key, each in self._outputs.items() if key[0] != role})
        elif match := re.fullmatch(r"(VOLT|OUTP|OUTP:DEL:FALL) (\S+), *\(@(\d)\)", command):
            output, value = self._outputs[role, int(match[3])], float({"ON": 1, "OFF": 0}.get(match[2], match[2]))
            if match[1] == "VOLT":
                output.set_v = value
            elif match[1] == "OUTP:DEL:FALL":
                output.off_delay_s = value
            else:
                output.live_until_s = math.inf if value else min(output.live_until_s, self._time_s + output.off_delay_s)
        else:
            return
        for amplifier, voltages_v in zip(amplifiers, before_v, strict=True):
            self._judge_bias(amplifier, voltages_v)
        self._follow_coils()

    def _judge_bias(self, amplifier, before_v):
        name, rails, off_v = amplifier["name"], _rails(amplifier), _value(amplifier["off_below"])
        now_v = [self._rail_v(rail) for rail in rails]
        for index, rail in enumerate(rails):
            if now_v[index] == before_v[index]:
                continue
            if abs(now_v[index] - before_v[index]) > _value(amplifier["ramp_step"]) + _SUPPLY_RESOLUTION_V:
                self._harmed(f"a rail of {name} stepped from {before_v[index]:g} to {now_v[index]:g} V")
            if now_v[index] > _value(rail["max_voltage"]):
                self._harmed(f"a rail of {name} was at {now_v[index]:g} V, over its limit")
            for earlier, earlier_v, later_v in zip(rails, now_v, now_v[1:], strict=False):
                if later_v >= off_v and abs(earlier_v - _value(earlier["voltage"])) > off_v:
                    self._harmed(f"the rails of {name} were out of order, at {now_v} V")

    # Switches

    def _move(self):
        self.pulses += 1
        self._pulsed_s = self._time_s
        for danger in self._live():
            self._harmed(f"a pulse with {danger}")

    def _pulse(self, switch, ways, *, close):
        self._move()
        closed = self._closed[switch]
        (closed.update if close else closed.difference_update)(ways)
        if close and len(closed) > 1:
            self._harmed(f"switch {switch} may have the ways {sorted(closed)} closed together")

    def _judge_length(self, length_s):
        table = self._switches
        longest_s = _value(table["pulse_length"])
        if table["driver"] == "numato":
            coils = len(_WAYS) if table["reset"] == "global" else 1
            power_w = coils * _value(table["coil_voltage"]) ** 2 / _value(table["coil_resistance"])
            longest_s = _value(table["max_pulse_energy"]) / power_w
        if length_s > longest_s + 1e-5:
            self._harmed(f"a coil was on for {length_s:.3g} s")

    def _hear_202q(self, command):
        if not (match := re.fullmatch(r"SW(\d+):(?:(PORT|PULS|INV) (\d+)|\*RST)", command)):
            return
        switch, memory = int(match[1]), self._controller
        if match[2] in ("PULS", "INV"):
            memory[switch, match[2]] = int(match[3])
            return
        old, new = memory.get((switch, "PORT"), 0), int(match[3] or 0)
        pulses = [(way, False) for way in _WAYS]
        if match[2] == "PORT":
            pulses = [(way, close) for way, close in ((old, False), (new, True)) if way and old != new]
        backwards = bool(memory.get((switch, "INV"))) != self._switches.get("invert", False)
        for way, close in pulses:
            self._pulse(switch, [way], close=close != backwards)
            self._judge_length(memory.get((switch, "PULS"), 10) / 1e3)
        memory[switch, "PORT"] = new

    def _hear_cryoswitch(self, command):
        memory = self._controller
        if match := re.fullmatch(r"W:([A-D]):([CD]):(\d);", command):
            memory["coil"] = match[1], int(match[3]) + 1, match[2] == "C"
        elif match := re.fullmatch(r"W:0:A:(\d+);", command):
            memory["length_s"] = (int(match[1]) - 100) / 1e5
        elif command.startswith("W:6:U"):
            memory.pop("coil", None)
        elif command.startswith("W:3:T") and "coil" in memory:
            switch, way, close = memory["coil"]
            self._pulse(switch, [way], close=close)
            self._judge_length(memory.get("length_s", math.inf))

    def _hear_mm4250(self, command):
        if re.fullmatch(r"\d+ 02", command):  # it applies the lines that were loaded
            self._move()

    def _hear_numato(self, command):
        if match := re.fullmatch(r"relay (on|off) (\w+)", command):
            relay = int(match[2], 32 if len(match[2]) == 1 else 10)
            (self._relays.add if match[1] == "on" else self._relays.discard)(relay)
            self._follow_coils()

    def _coil_output(self):
        if (channel := self._switches["relays"].get("supply_channel")) is None:
            return _Output(set_v=math.inf, live_until_s=math.inf)
        return self._outputs["coil_supply" if "coil_supply" in self._bench else "supply", channel]

    def _follow_coils(self):
        if (wiring := self._switches.get("relays")) is None:
            return
        gate = wiring.get("gate")
        is_fed = self._coil_output().voltage_v(self._time_s) > 0 and (gate is None or gate in self._relays)
        live = self._relays - {gate} if is_fed else set()
        for relay in set(self._coil_since_s) - live:
            self._judge_length(self._time_s - self._coil_since_s.pop(relay))
        for relay in live - set(self._coil_since_s):
            self._coil_since_s[relay] = self._time_s
            for switch, (sets, resets) in enumerate(zip(wiring["set"], wiring["reset"], strict=True), 1):
                if relay in sets:
                    self._pulse(switch, [sets.index(relay) + 1], close=True)
                elif relay in resets:
                    self._pulse(switch, [resets.index(relay) + 1] if len(resets) > 1 else _WAYS, close=False)


def _rails(amplifier):
    """Return an amplifier's rails in the order in which they must come up."""
    named = {name: amplifier[name] for name in ("gate", "drain") if name in amplifier}
    named |= {rail["name"]: rail for rail in amplifier.get("rails", [])}
    return [named[name] for name in amplifier.get("order", named)]
