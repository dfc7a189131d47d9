"""`[bench.switches]`: how the coils are pulsed, and the mistakes that could burn one."""

import math
from collections.abc import Iterator
from typing import Annotated, Literal

from pydantic import Field, model_validator

from cryocal.config.drivers import Driver, describe
from cryocal.config.instrument import InstrumentConfig
from cryocal.config.section import Current, Energy, Resistance, Section, Temperature, Time, Voltage
from cryocal.config.thermometer import Channel, LogConfig

WAYS = 6

_LONGEST_DUTY = 0.1
Way = Annotated[int, Field(ge=1, le=2 * WAYS)]
"""Ways 7 to 12 are those of a second switch in series."""
Relay = Annotated[int, Field(ge=0, le=31)]


class WarmDriveConfig(Section):
    above_k: Temperature = Field(gt=0)
    """With a thermometer, the warm drive is refused below this, or with no reading."""
    pulse_length_s: Time = Field(ge=0.001, le=0.1)
    """The length of a warm pulse, in whole milliseconds."""
    coil_voltage_v: Voltage = Field(gt=0, le=32)
    """The voltage of a warm pulse."""
    coil_resistance_ohm: Resistance = Field(gt=0)
    """The resistance of one warm coil."""
    max_pulse_energy_j: Energy = Field(gt=0)
    """The limit of V²t/R for a warm pulse."""
    recovery_s: Time = Field(default=0.0, ge=0, le=86400)
    """The wait from the last warm pulse to the next sweep."""
    channel: Channel | None = None
    """The channel that is compared with `above`. The default is the thermometer's own. A mixing-chamber sensor cannot
    tell a warm fridge (real ones read 28 K and 102 K at 294 K), so name the 4 K plate's or the still's: 2 or 5 on a
    Bluefors.
    """
    log: LogConfig | None = None
    """The log of that sensor, in place of `channel`."""


class RelaysConfig(Section):
    set: list[list[Relay]] = Field(min_length=1, max_length=4)
    """For each switch, in the order given for `channels`, the relays of its six set lines."""
    reset: list[list[Relay]] = Field(min_length=1, max_length=4)
    """For each switch, the relay of its global reset or those of its six reset lines."""
    gate: Relay | None = None
    """A relay in series with them all."""
    supply_channel: int | None = Field(default=None, ge=1, le=3)
    """The channel of `[bench.coil_supply]`, or else of `[bench.supply]`, that feeds the coils."""
    current_limit_a: Current | None = Field(default=None, gt=0)
    """The current limit of that channel."""
    accept_host_timing: bool = False
    """It must be true for a fixed supply, where the PC times each pulse."""
    number_width: int = Field(default=1, ge=1, le=3)
    """2 or 3 for a board that wants `relay on 010` and not `relay on A`."""


class CryoSwitchConfig(Section):
    switch_model: Literal["R583423141", "R573423600"]
    """The part number of the Radiall switch."""
    current_limit_a: Current = Field(ge=0.001, le=0.3)
    """The controller holds the current there, which also bounds a pulse's energy."""
    min_current_a: Current = Field(default=0.06, ge=0)
    """The least current that counts as evidence that a switch moved."""
    require_dip: bool = False
    """Whether a dip in the current is also needed as evidence."""


class SwitchesConfig(InstrumentConfig):
    channels: list[Annotated[int, Field(ge=1, le=18)]] | None = Field(default=None, min_length=1, max_length=4)
    """For a 202Q or a CryoSwitch: its output for each switch, in the order of `ports`, and then again for any second
    switches.
    """
    ports: list[Annotated[int, Field(ge=1, le=2)]] = Field(default=[1, 2], min_length=1, max_length=2)
    """The analyser's ports that have a switch: `[1]` or `[2]` for a single one."""
    second_on_way: int | None = Field(default=None, ge=1, le=WAYS)
    """The way of each port's switch that leads to a second switch in series, whose ways are called 7 to 12."""
    pulse_length_s: Time = Field(ge=0.001, le=0.1)
    """The length of a pulse, in whole milliseconds."""
    invert: bool | None = None
    """For a 202Q, which needs it: whether to reverse the current of every pulse."""
    pulse_interval_s: Time = Field(ge=0, le=3600)
    """The pause between pulses, which limits their rate. The 202Q sends the six of a reset without one."""
    recovery_s: Time = Field(ge=0, le=86400)
    """The wait from the last pulse to the next sweep."""
    reset: Literal["per-way", "global"] | None = None
    """Whether one coil opens all ways, or each way has its own. Every driver with coils needs it, except the 202Q."""
    coil_voltage_v: Voltage | None = Field(default=None, gt=0, le=32)
    """The voltage of a pulse. The three keys of the coil are required, except for the 202Q."""
    coil_resistance_ohm: Resistance | None = Field(default=None, gt=0)
    """The resistance of one coil."""
    max_pulse_energy_j: Energy | None = Field(default=None, gt=0)
    """The limit of V²t/R, which counts six times over for a global reset. With it, a pulse may last at most a tenth of
    the interval.
    """
    drive: Literal["cold", "warm"] | None = None
    """Needed with a `warm` table. `"cold"` uses the keys of this table, and `"warm"` those of that one."""
    warm: WarmDriveConfig | None = None
    """The pulses at room temperature. Current moves an actuator, so a warm coil may need a voltage that would overdrive
    a cold one.
    """
    relays: RelaysConfig | None = None
    """The relays of a `"numato"`. They count from 0."""
    cryoswitch: CryoSwitchConfig | None = None
    """For a `"cryoswitch"`, which also needs the coil's keys and `reset = "per-way"`. Its `channels` 1 to 4 are ports A
    to D.
    """

    sometimes_filled_in = ("pulse_length", "pulse_interval", "recovery")

    @model_validator(mode="before")
    @classmethod
    def _without_pulses(cls, table: object) -> object:
        """A switch without coils needs no keys for its pulses. The length stands for the time that it takes to move."""
        if isinstance(table, dict) and not describe("switches", str(table.get("driver"))).has_coils:
            return {"pulse_length": "25 ms", "pulse_interval": "0 s", "recovery": "0 s"} | table
        return table

    @property
    def in_force(self) -> "SwitchesConfig":
        """These settings with the pulses of the drive that is chosen."""
        return self.when_warm if self.drive == "warm" else self

    @property
    def when_warm(self) -> "SwitchesConfig":
        """These settings with the pulses of the warm drive."""
        return self.model_copy(update=self.warm.model_dump(exclude={"above_k", "channel", "log"}) if self.warm else {})

    @property
    def outputs(self) -> list[int]:
        """The pulser's channel for each switch: the first switch of each port, and then any second ones."""
        return self.channels or list(range(1, len(self.names) + 1))

    @property
    def names(self) -> list[str]:
        """What messages call each switch, in the order of `outputs`."""
        kinds = ["switch"] if self.second_on_way is None else ["first switch", "second switch"]
        return [f"{kind} of port {port}" for kind in kinds for port in self.ports]

    @property
    def stages(self) -> list[list[int]]:
        """The channels of the switches that move together: the first of each port, and then any second ones."""
        count = len(self.ports)
        return [self.outputs[start : start + count] for start in range(0, len(self.names), count)]

    @property
    def ways(self) -> list[int]:
        """The ways that can hold a standard or device."""
        last = WAYS + self.traits.internal_ways if self.second_on_way is None else 2 * WAYS
        return [way for way in range(1, last + 1) if way != self.second_on_way]

    def route(self, way: int) -> list[int]:
        """Return the way to close at each stage. A stage that the signal does not pass is left out."""
        return [way] if self.second_on_way is None or way <= WAYS else [self.second_on_way, way - WAYS]

    def pulses_to_move(self, closed: int | None) -> int:
        """Return the pulses that move one switch from a way, or from an unknown position."""
        return 1 + (self.pulses_to_reset if closed is None else 1)

    @property
    def can_leave_a_coil_on(self) -> bool:
        """Whether a killed process can leave a coil on. A 202Q ends each pulse by itself, and so does a person."""
        return not self.traits.ends_pulses

    @property
    def traits(self) -> Driver:
        return describe("switches", self.driver)

    @property
    def pulses_to_reset(self) -> int:
        return 1 if self.reset == "global" or not self.traits.has_coils else WAYS

    @property
    def largest_current_a(self) -> float:
        """The current of the largest pulse, or NaN if the coils are not described. A global reset drives six."""
        coils = WAYS if self.reset == "global" else 1
        current_a = coils * (self.coil_voltage_v or math.nan) / (self.coil_resistance_ohm or math.nan)
        return min(current_a, self.cryoswitch.current_limit_a) if self.cryoswitch else current_a

    @property
    def largest_energy_j(self) -> float:
        return self.largest_current_a * (self.coil_voltage_v or math.nan) * self.pulse_length_s


def switch_problems(switches: SwitchesConfig) -> Iterator[tuple[str, str]]:
    """Yield each wrong key of the table, with what is wrong with it."""
    coils = {
        "coil_voltage": switches.coil_voltage_v,
        "coil_resistance": switches.coil_resistance_ohm,
        "max_pulse_energy": switches.max_pulse_energy_j,
    }
    needed: dict[str, object] = {} if switches.traits.sets_pulses else {"reset": switches.reset}
    if not switches.traits.sets_pulses or switches.warm or any(coils.values()):
        needed |= coils
    needed |= {"drive": switches.drive, "warm": switches.warm} if switches.warm or switches.drive == "warm" else {}
    if missing := [key for key, value in needed.items() if value is None]:
        yield from ((key, "is missing") for key in missing)
        return
    if switches.ports not in ([1], [2], [1, 2]):
        yield "ports", "must be [1], [2] or [1, 2]"
    elif len(switches.outputs) != len(switches.names):
        yield "channels", _one_for_each(switches, "channel")
    elif len(set(switches.outputs)) < len(switches.outputs):
        yield "channels", "each port's switch needs its own channel"
    for prefix, drive in {"": switches, **({"warm.": switches.when_warm} if switches.warm else {})}.items():
        yield from ((prefix + key, message) for key, message in _drive_problems(drive))
    if switches.relays is not None:
        yield from ((f"relays.{key}", message) for key, message in _relay_problems(switches, switches.relays))


def _one_for_each(switches: SwitchesConfig, what: str) -> str:
    names = ", ".join(switches.names)
    return f"needs one {what} for each switch, in this order: {names}. `ports` and `second_on_way` say which there are"


def _drive_problems(drive: SwitchesConfig) -> Iterator[tuple[str, str]]:
    if round(drive.pulse_length_s * 1e3, 6) % 1:
        yield "pulse_length", "the pulser takes whole milliseconds"
    if drive.max_pulse_energy_j is None:
        return
    if drive.largest_energy_j > drive.max_pulse_energy_j * (1 + 1e-9):
        pulse = "a global reset, which drives six coils," if drive.reset == "global" else "a pulse"
        yield "max_pulse_energy", f"{pulse} takes {drive.largest_energy_j * 1e3:.3g} mJ"
    if drive.pulse_length_s > _LONGEST_DUTY * drive.pulse_interval_s:
        yield "pulse_length", "must be at most a tenth of pulse_interval"


def _relay_problems(switches: SwitchesConfig, relays: RelaysConfig) -> Iterator[tuple[str, str]]:
    for key, lists, count in (("set", relays.set, WAYS), ("reset", relays.reset, switches.pulses_to_reset)):
        if len(lists) != len(switches.names):
            yield key, _one_for_each(switches, "list")
        elif any(len(each) != count for each in lists):
            yield key, f"needs {count} for each switch, with a {switches.reset} reset"
    used = [relays.gate, *(relay for each in (*relays.set, *relays.reset) for relay in each)]
    if twice := [relay for relay in used if used.count(relay) > 1]:
        yield "set", f"relay {twice[0]} is used twice"
    if relays.supply_channel is None:
        if not relays.accept_host_timing:
            yield (
                "accept_host_timing",
                "must be true for a fixed supply. The PC then times each pulse, and if it crashes or loses the board "
                "in those milliseconds the coil stays on and heats the fridge. Feed the coils from a capacitor, "
                "charged through a resistor that a coil can bear for ever, or give a supply_channel",
            )
    elif relays.current_limit_a is None:
        yield "current_limit", "is missing"
    elif relays.current_limit_a < (needed_a := switches.in_force.largest_current_a):
        yield "current_limit", f"is below the {needed_a:.3g} A that a pulse takes"
