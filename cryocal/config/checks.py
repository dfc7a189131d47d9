"""Mistakes that show only when keys are compared. Each check yields the key and what is wrong with it."""

from collections.abc import Iterator

from cryocal.config.bench import BenchConfig, VnaConfig
from cryocal.config.condition_checks import condition_problems
from cryocal.config.experiment import CavityExperiment, RealizationsConfig, ResonatorExperiment, SweepConfig
from cryocal.config.instrument import BUILT_IN_DRIVERS, LOG_FILE, MANUAL, installed_drivers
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
from cryocal.config.supply_checks import supply_problems
from cryocal.config.switches import switch_problems
from cryocal.units import frequency_text

_FEWEST_SCAN_POINTS = 101


def problems_in(config: Config) -> Iterator[Problem]:
    bench, experiment = config.bench, config.experiment
    yield from _drivers(bench)
    yield from _addresses(config)
    yield from _vna(bench.vna)
    yield from _switches(bench)
    yield from supply_problems(bench)
    yield from condition_problems(config)
    yield from _faults(config)
    yield from _simulated_devices(config)
    for key, message in sweep_problems(experiment.sweep, bench):
        yield f"experiment.sweep.{key}", message
    yield from _switches_and_standards(bench, experiment.kind)
    if isinstance(experiment, CavityExperiment):
        yield from _device("experiment.device", experiment.device, bench)
        if experiment.realizations is not None:
            yield from _realizations(experiment.realizations, bench)
    else:
        yield from _resonators(experiment, bench)
        yield from _power_sweep(experiment, bench)
    eight_term = isinstance(experiment, ResonatorExperiment) and experiment.calibration == "eight-term"
    yield from _warm_files(bench, needed=eight_term)


def sweep_problems(sweep: SweepConfig, bench: BenchConfig) -> Iterator[Problem]:
    if sweep.stop_hz <= sweep.start_hz:
        yield ("stop", f"{frequency_text(sweep.stop_hz)} is not above the start, {frequency_text(sweep.start_hz)}")
    yield from _power("power", sweep.power_dbm, bench)


def _power(key: str, power_dbm: float, bench: BenchConfig) -> Iterator[Problem]:
    if power_dbm > bench.vna.max_power_dbm:
        yield key, f"{power_dbm:g} dBm is above bench.vna.max_power, {bench.vna.max_power_dbm:g} dBm"


def _device(key: str, name: str, bench: BenchConfig) -> Iterator[Problem]:
    if name not in (names := [device.name for device in bench.devices]):
        yield key, f"{name!r} is not one of bench.devices: {', '.join(names)}"


def _drivers(bench: BenchConfig) -> Iterator[Problem]:
    for role, each in bench.instruments.items():
        built_in = BUILT_IN_DRIVERS[role]
        if each.driver not in built_in and each.driver not in (installed := installed_drivers(role)):
            names = " or ".join(map(repr, (*built_in, *installed)))
            yield f"bench.{role}.driver", f"must be {names}, not {each.driver!r}. A lab's own driver must be installed"
        elif (each.driver in (MANUAL, LOG_FILE)) == bool(each.address):
            how = "by hand" if each.driver == MANUAL else "for a log; give log.file"
            yield f"bench.{role}.address", f"has no meaning {how}" if each.address else "is missing"
        elif each.options and each.driver in built_in:
            yield f"bench.{role}.options", "is for a lab's own driver"
    if (perturber := bench.perturber) and perturber.driver == "zaber" and perturber.steps_per_turn is None:
        yield "bench.perturber.steps_per_turn", "is missing"
    if perturber and perturber.driver == "smc100" and perturber.controller > 31:
        yield "bench.perturber.controller", "must be at most 31"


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
    ways = {f"bench.standards.{_standard_key(name)}.way": way for name, way in bench.standard_ways.items()}
    names = [("a standard", name) for name in bench.standard_ways]
    for number, device in enumerate(bench.devices, 1):
        names.append((f"bench.devices[{number}].name", device.name))
        if device.way is None:
            yield f"bench.devices[{number}].way", "is missing"
        else:
            ways[f"bench.devices[{number}].way"] = device.way
    yield from shared(ways.items(), "way")
    yield from shared(names, "name")


def _without_switches(bench: BenchConfig) -> Iterator[Problem]:
    if bench.standards is not None:
        yield "bench.switches", "is missing, and bench.standards need switches. Add them, or remove the standards"
    elif len(bench.devices) > 1:
        yield "bench.switches", f"is missing, and {len(bench.devices)} devices need switches. Add them, or keep one"
    elif (way := bench.devices[0].way) is not None:
        yield "bench.switches", f"is missing, and bench.devices[1] is on way {way}. Add them, or remove the way"


def _switches_and_standards(bench: BenchConfig, kind: str) -> Iterator[Problem]:
    """Refuse a bench that cannot calibrate. With standards but no switches, the bench's own rule has done so."""
    if bench.standards is None:
        if bench.switches is None:
            yield "bench.switches", f"is missing. A {kind} experiment needs switches to reach its standards"
        yield "bench.standards", f"is missing. A {kind} experiment needs a thru, a reflect and a line to calibrate"


def _standard_key(name: str) -> str:
    """Return the key of a standard within `bench.standards`, as `lines[2]` for `line_2`."""
    return f"lines[{name.removeprefix('line_')}]" if name.startswith("line_") else name


def _realizations(realizations: RealizationsConfig, bench: BenchConfig) -> Iterator[Problem]:
    if bench.perturber is None:
        yield "experiment.realizations", "needs a bench.perturber; remove it to measure the device once"
        return
    positions_deg = [bench.perturber.position_deg(angle_deg) for angle_deg in realizations.angles_deg]
    if None in positions_deg:
        yield (
            "experiment.realizations",
            f"{realizations.angles_deg[positions_deg.index(None)]:g} deg lies outside bench.perturber's "
            "travel, from min_angle plus backlash to max_angle",
        )
    elif (distinct := len(set(positions_deg))) < realizations.count:
        yield (
            "experiment.realizations.step",
            f"a count of {realizations.count} in steps of {realizations.step_deg:g} deg repeats angles; "
            f"only {distinct} differ",
        )


def _resonators(experiment: ResonatorExperiment, bench: BenchConfig) -> Iterator[Problem]:
    chips = {f"experiment.chips[{number}]": chip for number, chip in enumerate(experiment.chips, 1)}
    yield from shared(((f"{key}.device", chip.device) for key, chip in chips.items()), "device")
    for key, chip in chips.items():
        yield from _device(f"{key}.device", chip.device, bench)
        listed = enumerate(chip.resonances_hz or [], 1)
        yield from shared(((f"{key}.resonances[{number}]", frequency_text(hz)) for number, hz in listed), "frequency")
    if experiment.sweep.points < _FEWEST_SCAN_POINTS:
        yield "experiment.sweep.points", f"a scan for resonances needs at least {_FEWEST_SCAN_POINTS}"
    if experiment.fit.sloping_background and experiment.fit.varying_phi:
        yield "experiment.fit.varying_phi", "looks like a sloping background in the data; choose one of the two"


def _power_sweep(experiment: ResonatorExperiment, bench: BenchConfig) -> Iterator[Problem]:
    sweep, attenuator = experiment.power_sweep, bench.vna.attenuator
    if (adaptive := experiment.adaptive) and not (adaptive.qi_error or adaptive.time_limit_s or adaptive.budget_s):
        yield "experiment.adaptive", "needs a qi_error, a time_limit or a budget, to say how long to average"
    yield from (too_high := list(_power("experiment.power_sweep.highest", sweep.highest_dbm, bench)))
    if sweep.lowest_dbm > sweep.highest_dbm:
        yield "experiment.power_sweep.lowest", f"is above the highest, {sweep.highest_dbm:g} dBm"
    elif attenuator is None:
        yield "bench.vna.attenuator", "is missing, and each range of it needs its own calibration"
    elif not too_high and (beyond := [dbm for dbm in sweep.powers_dbm if attenuator.setting_db(dbm) is None]):
        yield (
            "experiment.power_sweep",
            f"no setting of bench.vna.attenuator gives {beyond[0]:g} dBm. Powers are at the analyser, not at the chip",
        )


def _warm_files(bench: BenchConfig, *, needed: bool) -> Iterator[Problem]:
    if bench.standards is None:
        return
    for name, standard in bench.standards.by_name.items():
        if needed and standard.warm is None:
            yield f"bench.standards.{_standard_key(name)}.warm", "is missing, and the eight-term calibration needs it"


def _simulated_devices(config: Config) -> Iterator[Problem]:
    for name, model in config.simulator.devices.items():
        key = f"simulator.devices.{name[:60]}"
        yield from _device(key, name, config.bench)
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
