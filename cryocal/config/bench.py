"""`[bench]`: what is wired where. Nothing that can do harm has a default."""

import math
from collections.abc import Iterator
from typing import Any, Literal

from pydantic import Field

from cryocal.config.drivers import LOG_FILE, describe
from cryocal.config.inputs import InputsConfig
from cryocal.config.instrument import InstrumentConfig, Name
from cryocal.config.rf_sources import InputAttenuatorConfig, PumpConfig
from cryocal.config.section import (
    Angle,
    Attenuation,
    Current,
    Power,
    RampRate,
    Section,
    Time,
    TurnRate,
    Voltage,
)
from cryocal.config.standards import StandardsConfig
from cryocal.config.switches import SwitchesConfig, Way
from cryocal.config.thermometer import ThermometerConfig


class TestSetConfig(Section):
    """Sources and receivers split at the front-panel loops. Each list has port 1 first, then port 2."""

    receivers: list[Literal["A", "B"]] = Field(default=["A", "B"], min_length=2, max_length=2)
    """Where the outputs of port 1 and port 2 arrive."""
    references: list[Literal["R1", "R2"]] = Field(default=["R1", "R2"], min_length=2, max_length=2)
    """The reference receiver of each source port."""
    reference_path: Literal["internal", "external"] | None = None
    """The setting of an analyser that has a switch in its R1 path. By default it is left as found."""


class AttenuatorConfig(Section):
    step_db: Attenuation = Field(ge=1, le=50)
    """The step between its settings."""
    max_db: Attenuation = Field(ge=0, le=150)
    """Its highest setting, or `"0 dB"` if there is no attenuator."""
    lowest_level_dbm: Power = Field(ge=-100)
    """The bottom of the source's levelled range at no attenuation, over your band."""
    highest_level_dbm: Power = Field(le=30)
    """The top of that range."""

    def setting_db(self, power_dbm: float) -> float | None:
        """Return the highest attenuation that gives this power, or None. It leaves the most room for lower powers."""
        steps = math.floor(round(min(self.highest_level_dbm - power_dbm, self.max_db) / self.step_db, 6))
        return steps * self.step_db if steps >= 0 and self.reaches(steps * self.step_db, power_dbm) else None

    def settings_db(self, powers_dbm: list[float]) -> dict[float, float]:
        """Return the setting for each power. It changes as seldom as possible, since each needs a calibration."""
        settings_db, setting_db = {}, None
        for power_dbm in powers_dbm:
            if setting_db is None or not self.reaches(setting_db, power_dbm):
                setting_db = self.setting_db(power_dbm)
            assert setting_db is not None
            settings_db[power_dbm] = setting_db
        return settings_db

    def reaches(self, setting_db: float, power_dbm: float) -> bool:
        return self.lowest_level_dbm <= round(power_dbm + setting_db, 6) <= self.highest_level_dbm


class VnaConfig(InstrumentConfig):
    max_power_dbm: Power = Field(le=20)
    """The most that the cold parts may be given."""
    switch_terms: bool = True
    """Whether to measure the switch terms with the thru. Use false where attenuators or isolators make them
    meaningless.
    """
    test_set: TestSetConfig | None = None
    """With this table, sources and receivers are split at the front-panel loops. Ratios of receivers then stand for the
    S-parameters.
    """
    attenuator: AttenuatorConfig | None = None
    """The analyser's source attenuator, which a calibrated resonator run needs. The run holds the attenuator, and
    changes it as seldom as the powers allow.
    """


class RailConfig(Section):
    channel: int = Field(ge=1, le=16)
    """The supply's channel: 1 to 3 on an EDU36311A."""
    voltage_v: Voltage = Field(ge=0)
    """The operating point."""
    max_voltage_v: Voltage = Field(gt=0)
    """What must never be exceeded."""
    current_limit_a: Current = Field(gt=0)
    """It is set in the supply before the output goes on."""
    settle_s: Time = Field(default=0.0, ge=0, le=600)
    """A wait after this rail has ramped, either way."""


class BoxRailConfig(RailConfig):
    """A fixed rail into a bias box."""

    name: Name
    """What `order`, `current_of` and messages call it."""


class AmplifierConfig(Section):
    name: Name
    """What messages call it."""
    port: int = Field(ge=1, le=2)
    """The analyser's port whose receiver it feeds."""
    drain: RailConfig | None = None
    """The drain. Give this, with an optional gate, or else `rails`."""
    gate: RailConfig | None = None
    """The gate."""
    rails: list[BoxRailConfig] = Field(default_factory=list)
    """The fixed rails into a bias box, in place of drain and gate."""
    order: list[Name] | None = None
    """The names of the rails on the way up. They go down in reverse. The default is gate and then drain, or the order
    of `rails`.
    """
    current_of: Name | None = None
    """The rail to which the window of current applies. The default is the drain, or the last rail."""
    min_current_a: Current = Field(ge=0)
    """The bottom of the window for the current, which is checked before and after each sweep."""
    max_current_a: Current = Field(gt=0)
    """The top of that window."""
    off_below_v: Voltage = Field(gt=0, le=0.05)
    """Every rail must read less than this before a pulse."""
    ramp_step_v: Voltage = Field(ge=0.001, le=32)
    """The step of a ramp: at most 200 mV, or of any size into a bias box."""
    ramp_rate_v_per_s: RampRate = Field(ge=0.001, le=100)
    """The speed of a ramp."""

    @property
    def named_rails(self) -> dict[str, RailConfig]:
        direct = {name: rail for name, rail in (("gate", self.gate), ("drain", self.drain)) if rail is not None}
        return direct | {rail.name: rail for rail in self.rails}

    @property
    def keyed_rails(self) -> dict[str, RailConfig]:
        """The rails by their keys in the amplifier's table."""
        boxed: dict[str, RailConfig] = {f"rails[{number}]": rail for number, rail in enumerate(self.rails, 1)}
        return boxed or self.named_rails

    @property
    def sequence(self) -> dict[str, RailConfig]:
        """The rails in the order in which they are powered up."""
        return {name: self.named_rails[name] for name in self.order or self.named_rails}

    @property
    def main(self) -> str:
        """The rail whose current must lie in the window."""
        return self.current_of or ("drain" if self.drain else list(self.sequence)[-1])


class ManualAmplifierConfig(Section):
    """An amplifier that is biased by hand, or by a box that cryocal cannot control."""

    name: Name
    """What messages call it."""
    port: int = Field(default=2, ge=1, le=2)
    """The analyser's port whose receiver it feeds."""
    protected_by: Name | None = None
    """In your words, what keeps a pulse of the switches from harming it. It then stays on during pulses."""
    settle_s: Time = Field(default=0.0, ge=0, le=3600)
    """A wait after you have switched it on."""


class PerturberConfig(InstrumentConfig):
    controller: int = Field(default=1, ge=1, le=99)
    """Its number on the chain."""
    steps_per_turn: int | None = Field(default=None, ge=360)
    """For a Zaber, which needs it: the microsteps for one turn of the wedge."""
    min_angle_deg: Angle
    """The lower end of the travel."""
    max_angle_deg: Angle
    """The upper end of the travel."""
    backlash_deg: Angle = Field(ge=0, le=45)
    """The least upward travel with which every move ends."""
    tolerance_deg: Angle = Field(gt=0, le=5)
    """How far the position read back may differ."""
    speed_deg_per_s: TurnRate = Field(default=5.0, gt=0)
    """The speed, for the time estimate and a Zaber's deadlines."""

    def position_deg(self, angle_deg: float) -> float | None:
        """Return the motor's position for an angle, or None if it is out of reach.

        The angle is brought into 0 to 360°, then moved by a turn if the travel demands it.
        """
        wrapped_deg = round(angle_deg % 360, 6) % 360
        for position_deg in (wrapped_deg, wrapped_deg - 360, wrapped_deg + 360):
            if self.min_angle_deg + self.backlash_deg <= position_deg <= self.max_angle_deg:
                return position_deg
        return None

    def route_deg(self, start_deg: float, end_deg: float) -> list[float]:
        """Return the positions to move to in turn, such that the last `backlash` of travel is always upwards."""
        approach_deg = end_deg - self.backlash_deg
        return [end_deg] if start_deg <= approach_deg else [approach_deg, end_deg]


class DeviceConfig(Section):
    name: Name
    """What the experiment and the results call it."""
    way: Way | None = None
    """1 to 6, or 7 to 12 on a second switch. It is left out on a bench without switches."""


class BenchConfig(Section):
    visa_library: str = "@py"
    """`"@py"` for pyvisa-py; `"@ivi"` or a path for a vendor's library."""
    reply_timeout_s: Time = Field(default=5.0, ge=0.1, le=600)
    """The wait for a plain reply. The deadlines of sweeps and moves are worked out."""
    amplifiers_stay_on: bool = False
    """Whether to leave the amplifiers biased after a good run."""
    vna: VnaConfig
    """The network analyser."""
    inputs: InputsConfig | None = None
    """The attenuation of the input line. Without this table there is no photon number."""
    pump: PumpConfig | None = None
    """The generator that pumps a parametric amplifier."""
    attenuator: InputAttenuatorConfig | None = None
    """A programmable attenuator in the input lines. Its loss at 0 dB belongs in `[bench.inputs]`. A `"minicircuits"` is
    reached over Telnet (port 23) or USB.
    """
    switches: SwitchesConfig | None = None
    """The switches. Standards and a second device need them. An `"mm4250"` needs no keys for pulses, and has the
    address `hid://FIRST,SECOND`.
    """
    supply: InstrumentConfig | None = None
    """The supply of the amplifiers. It is needed with `[[bench.amplifiers]]`, and only then."""
    coil_supply: InstrumentConfig | None = None
    """A supply for the coils of the switches alone."""
    amplifiers: list[AmplifierConfig] = Field(default_factory=list)
    """The amplifiers that cryocal biases. List every one: an amplifier that is left out is not ramped down for a pulse.
    A bias box that feeds several is listed once. The supply gives positive voltages, so wire a negative rail the other
    way round.
    """
    manual_amplifiers: list[ManualAmplifierConfig] = Field(default_factory=list)
    """Amplifiers that are biased by hand, or by a box that cryocal cannot control."""
    perturber: PerturberConfig | None = None
    """The stage that turns a cavity's perturber. An `"smc100"` must be set up in degrees. An angle is brought into 0 to
    360°, so 365° is 5° and −5° is 355°. If that lies outside `min_angle + backlash` to `max_angle`, the position one
    turn lower or higher is used.
    """
    thermometer: ThermometerConfig | None = None
    """It is read with each sweep, and for the waits and rules of a run. The address is `http://<host>:5001` for
    `"bluefors-tc"` and `https://<host>:49098` for `"bluefors"`. A `"triton"` listens on port 33576. `"logfile"` and
    `"python"` have no address.
    """
    standards: StandardsConfig | None = None
    """The calibration standards on the switches. A cavity needs them. Each way holds one standard or device."""
    devices: list[DeviceConfig] = Field(default=[DeviceConfig(name="device")], min_length=1)
    """The devices to measure. A bench without switches has one, which is called `device` unless you name it here."""

    @property
    def attenuator_db(self) -> float:
        """The setting of the programmable attenuator, which adds to the attenuation in `inputs`."""
        return self.attenuator.attenuation_db if self.attenuator else 0.0

    @property
    def standard_ways(self) -> dict[str, int]:
        """The way of every standard, by name. Empty on a bench without standards."""
        return self.standards.ways if self.standards else {}

    @property
    def ways(self) -> dict[str, int]:
        """The way of every standard and device, by name. Empty on a bench without switches."""
        return self.standard_ways | {device.name: device.way for device in self.devices if device.way is not None}

    @property
    def instruments(self) -> dict[str, InstrumentConfig]:
        """The instruments by role. The role is also the name of the instrument's table."""
        return {role: value for role, value in self if isinstance(value, InstrumentConfig)}

    @property
    def addresses(self) -> dict[str, str]:
        return {role: each.address for role, each in self.instruments.items() if each.address}

    @property
    def by_hand(self) -> list[str]:
        """The tables whose work needs a person."""
        roles = [role for role, each in self.instruments.items() if describe(role, each.driver).by_hand]
        return [*roles, "manual_amplifiers"] if self.amplifiers_at_risk else roles

    @property
    def amplifiers_at_risk(self) -> list[ManualAmplifierConfig]:
        """The amplifiers that a person must switch off before a pulse."""
        return [each for each in self.manual_amplifiers if self.switches and each.protected_by is None]

    @property
    def warm_sensor(self) -> ThermometerConfig | None:
        """The warm drive's own sensor described as a thermometer, if it has one."""
        warm = self.switches.warm if self.switches else None
        if warm is None or self.thermometer is None:
            return None
        if warm.log is not None:
            return ThermometerConfig(driver=LOG_FILE).model_copy(update={"log": warm.log})
        if warm.channel is None:
            return None
        return self.thermometer.model_copy(update={"channel": warm.channel, "heater": None})

    def driver_settings(self, role: str) -> dict[str, Any]:
        """Return an instrument's table as its driver is given it. A supply's also lists the `loads` on it."""
        table = self.switches.in_force if role == "switches" and self.switches else self.instruments[role]
        if role in ("supply", "coil_supply"):
            return table.model_dump() | {"loads": list(self._loads(role))}
        if isinstance(table, SwitchesConfig):
            return table.model_dump() | {"names": table.names}
        return table.model_dump()

    def _loads(self, role: str) -> Iterator[dict[str, Any]]:
        """Yield what each channel of a supply must give, and the keys that ask for it."""
        for number, amplifier in enumerate(self.amplifiers if role == "supply" else [], 1):
            for name, rail in amplifier.keyed_rails.items():
                key = f"bench.amplifiers[{number}].{name}"
                yield {
                    "channel": rail.channel,
                    "voltage_v": rail.max_voltage_v,
                    "current_limit_a": rail.current_limit_a,
                    "channel_key": f"{key}.channel",
                    "voltage_key": f"{key}.max_voltage",
                    "current_key": f"{key}.current_limit",
                }
        relays = self.switches.relays if self.switches else None
        if self.switches and relays and relays.current_limit_a and self.coil_source == (role, relays.supply_channel):
            yield {
                "channel": relays.supply_channel,
                "voltage_v": self.switches.in_force.coil_voltage_v or 0.0,
                "current_limit_a": relays.current_limit_a,
                "channel_key": "bench.switches.relays.supply_channel",
                "voltage_key": "bench.switches.coil_voltage",
                "current_key": "bench.switches.relays.current_limit",
            }

    @property
    def coil_source(self) -> tuple[str, int] | None:
        """The role and channel of the programmable supply that feeds the coils."""
        relays = self.switches.relays if self.switches else None
        if relays is None or relays.supply_channel is None:
            return None
        return "coil_supply" if self.coil_supply else "supply", relays.supply_channel
