"""Mistakes that show only when keys are compared. Each check yields the key and what is wrong with it."""

from collections.abc import Iterator

from cryocal.config.bench import BenchConfig, VnaConfig
from cryocal.config.experiment import SweepConfig
from cryocal.config.problems import Problem, shared
from cryocal.config.root import Config
from cryocal.config.simulator import (
    DEVICE_MODELS,
    FAULT_INSTRUMENTS,
    LINK_FAULTS,
    built_in_address,
    is_built_in,
    is_loopback,
)
from cryocal.config.standards import DefinedConfig
from cryocal.config.switches import WAYS, SwitchesConfig, switch_problems
from cryocal.config.validation.conditions import condition_problems
from cryocal.config.validation.drivers import driver_problems
from cryocal.config.validation.rf_sources import rf_source_problems
from cryocal.config.validation.standards import standard_problems
from cryocal.config.validation.supply import supply_problems
from cryocal.units import frequency_text


def problems_in(config: Config) -> Iterator[Problem]:
    bench, experiment = config.bench, config.experiment
    yield from driver_problems(bench)
    yield from _addresses(config)
    yield from _vna(bench.vna)
    yield from _switches(bench)
    yield from supply_problems(bench)
    yield from condition_problems(config)
    yield from rf_source_problems(config)
    yield from _faults(config)
    yield from _simulated_devices(config)
    for key, message in sweep_problems(experiment.sweep, bench):
        yield f"experiment.sweep.{key}", message
    yield from standard_problems(config)


def sweep_problems(sweep: SweepConfig, bench: BenchConfig) -> Iterator[Problem]:
    if sweep.stop_hz <= sweep.start_hz:
        yield ("stop", f"{frequency_text(sweep.stop_hz)} is not above the start, {frequency_text(sweep.start_hz)}")
    yield from power_problems("power", sweep.power_dbm, bench)


def power_problems(key: str, power_dbm: float, bench: BenchConfig) -> Iterator[Problem]:
    if power_dbm > bench.vna.max_power_dbm:
        yield key, f"{power_dbm:g} dBm is above bench.vna.max_power, {bench.vna.max_power_dbm:g} dBm"


def device_problems(key: str, name: str, bench: BenchConfig) -> Iterator[Problem]:
    if name not in (names := [device.name for device in bench.devices]):
        yield key, f"{name!r} is not one of bench.devices: {', '.join(names)}"


def _addresses(config: Config) -> Iterator[Problem]:
    addresses = config.bench.addresses
    yield from shared(((f"bench.{role}.address", address) for role, address in addresses.items()), "address")
    # A simulated supply would vouch for a real amplifier, and a fast clock would hurry a real ramp.
    simulated = [role for role, address in addresses.items() if is_built_in(address)]
    for role, address in addresses.items():
        key = f"bench.{role}.address"
        if simulated and role not in simulated:
            yield key, f"is real, but bench.{simulated[0]}.address is simulated; change all addresses or none"
        elif simulated and address.lower() != built_in_address(role).lower():
            yield key, f"the simulator has this instrument at {built_in_address(role)!r}"
        elif config.simulator.served_speed is not None and not is_loopback(address):
            yield key, "is not one from `sim serve`; change all addresses and remove simulator.served_speed"


def _vna(vna: VnaConfig) -> Iterator[Problem]:
    if vna.test_set is not None:
        if vna.switch_terms:
            yield "bench.vna.switch_terms", "must be false with a split test set, where the ratios mean nothing"
        for key, names in (("receivers", vna.test_set.receivers), ("references", vna.test_set.references)):
            if names[0] == names[1]:
                yield f"bench.vna.test_set.{key}", f"names {names[0]} twice; each port needs its own"
    if vna.attenuator is not None and vna.attenuator.lowest_level_dbm >= vna.attenuator.highest_level_dbm:
        yield "bench.vna.attenuator.lowest_level", "must be below highest_level"


def _switches(bench: BenchConfig) -> Iterator[Problem]:
    if bench.switches is None:
        yield from _without_switches(bench)
        return
    yield from ((f"bench.switches.{key}", message) for key, message in switch_problems(bench.switches))
    if "devices" not in bench.model_fields_set:
        yield "bench.devices", "is missing. A bench with switches needs the name and the way of each device"
        return
    standards = bench.standards.each if bench.standards else []
    ways = {f"{standard.key}.way": standard.way for standard in standards}
    names = [
        (f"{each.key}.name" if isinstance(each.table, DefinedConfig) else "a standard", each.name) for each in standards
    ]
    for number, device in enumerate(bench.devices, 1):
        names.append((f"bench.devices[{number}].name", device.name))
        if device.way is None:
            yield f"bench.devices[{number}].way", "is missing"
        else:
            ways[f"bench.devices[{number}].way"] = device.way
    yield from shared(ways.items(), "way")
    yield from shared(names, "name")
    yield from _unreachable(ways, bench.switches)
    if len({len(bench.switches.route(way)) for way in bench.standard_ways.values()}) > 1:
        yield "bench.standards", "must all be on the first switch or all on the second, so that their paths are alike"


def _unreachable(ways: dict[str, int], switches: SwitchesConfig) -> Iterator[Problem]:
    for key, way in ways.items():
        if way == switches.second_on_way:
            yield key, f"way {way} leads to the second switch, whose own ways are {WAYS + 1} to {2 * WAYS}"
        elif way not in switches.ways:
            if switches.traits.internal_ways:
                yield key, f"must be at most {switches.ways[-1]}"
            else:
                yield key, f"must be at most {WAYS}, unless bench.switches.second_on_way names a second switch"


def _without_switches(bench: BenchConfig) -> Iterator[Problem]:
    if bench.standards is not None:
        yield "bench.switches", "is missing, and bench.standards need switches. Add them, or remove the standards"
    elif len(bench.devices) > 1:
        yield "bench.switches", f"is missing, and {len(bench.devices)} devices need switches. Add them, or keep one"
    elif (way := bench.devices[0].way) is not None:
        yield "bench.switches", f"is missing, and bench.devices[1] is on way {way}. Add them, or remove the way"


def _simulated_devices(config: Config) -> Iterator[Problem]:
    for name, model in config.simulator.devices.items():
        key = f"simulator.devices.{name[:60]}"
        yield from device_problems(key, name, config.bench)
        if model not in DEVICE_MODELS:
            yield key, f"{model[:60]!r} is not a simulated device; use one of {', '.join(DEVICE_MODELS)}"


def _faults(config: Config) -> Iterator[Problem]:
    for number, fault in enumerate(config.simulator.faults, 1):
        key = f"simulator.faults[{number}]"
        if fault.kind not in FAULT_INSTRUMENTS:
            yield f"{key}.kind", f"{fault.kind[:60]!r} is not one of {', '.join(FAULT_INSTRUMENTS)}"
        elif fault.role not in FAULT_INSTRUMENTS[fault.kind]:
            yield f"{key}.instrument", f"a {fault.kind} needs one of {', '.join(FAULT_INSTRUMENTS[fault.kind])}"
        elif fault.role not in config.bench.addresses:
            yield key, f"there is no bench.{fault.role}"
        elif fault.chance is not None and fault.kind not in (*LINK_FAULTS, "cut_block", "not_finite"):
            yield f"{key}.chance", f"a {fault.kind} lasts for a time, and has no chance"
        elif fault.port is not None and fault.kind != "stuck_switch":
            yield f"{key}.port", "is for a stuck_switch only"
        elif fault.rise_k is not None and fault.kind != "warm_excursion":
            yield f"{key}.rise", "is for a warm_excursion only"
