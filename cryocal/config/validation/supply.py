"""Mistakes in the settings of the amplifiers and the coils that the supplies feed."""

from collections.abc import Iterator

from cryocal.config.bench import AmplifierConfig, BenchConfig
from cryocal.config.problems import Problem, shared

_DENIALS = ("no", "none", "nothing", "false", "off", "unknown", "n/a", "-", "?", "0")
_LARGEST_STEP_V, _FASTEST_V_PER_S = 0.2, 10.0


def supply_problems(bench: BenchConfig) -> Iterator[Problem]:
    coil_role, coil_channel = bench.coil_source or ("", 0)
    if bench.supply is None and (bench.amplifiers or coil_role == "supply"):
        yield (
            "bench.supply",
            f"is missing, and bench.{'amplifiers' if bench.amplifiers else 'switches.relays'} need one",
        )
    if bench.supply is not None and not bench.amplifiers:
        advice = "; a supply for the coils alone is bench.coil_supply" if coil_role == "supply" else ""
        yield "bench.amplifiers", f"is missing: nothing on bench.supply would be ramped down before a pulse{advice}"
    if bench.coil_supply is not None and not coil_role:
        yield "bench.coil_supply", "needs bench.switches.relays.supply_channel"

    keyed = {f"bench.amplifiers[{number}]": amplifier for number, amplifier in enumerate(bench.amplifiers, 1)}
    rails = {f"{key}.{name}": rail for key, amplifier in keyed.items() for name, rail in amplifier.keyed_rails.items()}
    channels = [(f"{key}.channel", rail.channel) for key, rail in rails.items()]
    names = [(f"{key}.name", amplifier.name) for key, amplifier in keyed.items()]
    names += [(f"bench.manual_amplifiers[{n}].name", each.name) for n, each in enumerate(bench.manual_amplifiers, 1)]
    yield from shared(names, "name")
    for number, each in enumerate(bench.manual_amplifiers, 1):
        if each.protected_by and each.protected_by.lower().rstrip(".") in _DENIALS:
            key = f"bench.manual_amplifiers[{number}].protected_by"
            yield key, f"{each.protected_by!r} names no protection. Leave the key out if there is none"
    if coil_role == "supply":
        channels.append(("bench.switches.relays.supply_channel", coil_channel))
    yield from shared(channels, "channel")
    for key, rail in rails.items():
        if rail.voltage_v > rail.max_voltage_v:
            yield f"{key}.voltage", f"{rail.voltage_v:g} V is above its max_voltage, {rail.max_voltage_v:g} V"
    for key, amplifier in keyed.items():
        yield from ((f"{key}.{name}", text) for name, text in list(_wiring(amplifier)) or _operating_point(amplifier))


def _wiring(amplifier: AmplifierConfig) -> Iterator[Problem]:
    names = list(amplifier.named_rails)
    if amplifier.rails and (amplifier.drain or amplifier.gate):
        yield "rails", "are for a bias box, and take the place of drain and gate"
    elif not (amplifier.rails or amplifier.drain):
        yield "drain", "is missing; or give the rails of a bias box"
    elif amplifier.order is not None and sorted(amplifier.order) != sorted(names):
        yield "order", f"must name each of {', '.join(names)} once"
    elif amplifier.current_of not in (None, *names):
        yield "current_of", f"must be one of {', '.join(names)}"
    yield from shared(((f"rails[{number}].name", rail.name) for number, rail in enumerate(amplifier.rails, 1)), "name")


def _operating_point(amplifier: AmplifierConfig) -> Iterator[Problem]:
    name, main = amplifier.main, amplifier.named_rails[amplifier.main]
    if amplifier.min_current_a >= amplifier.max_current_a:
        yield "min_current", "must be below max_current"
    if amplifier.max_current_a > main.current_limit_a:
        yield "max_current", f"is above {name}.current_limit, {main.current_limit_a * 1e3:g} mA"
    if main.voltage_v <= amplifier.off_below_v:
        yield f"{name}.voltage", "must be above off_below"
    # A bias box may need its rails at once. A bare transistor never does.
    if amplifier.drain and amplifier.ramp_step_v > _LARGEST_STEP_V:
        yield "ramp_step", f"must be at most {_LARGEST_STEP_V:g} V"
    if amplifier.drain and amplifier.ramp_rate_v_per_s > _FASTEST_V_PER_S:
        yield "ramp_rate", f"must be at most {_FASTEST_V_PER_S:g} V/s"
