"""The commands that work the bench by hand. Each goes through the interlocks, and needs only some instruments."""

from dataclasses import dataclass

from cryocal.bench.holding import Access, owned, visit_bench
from cryocal.bench.safe_state import Outcome
from cryocal.config.root import Config
from cryocal.config.switches import WAYS
from cryocal.errors import InputError


@dataclass(frozen=True)
class Switched:
    way: int
    pulses: int
    biased: list[str]
    """The amplifiers that were on before, and are on again."""
    recovery_left_s: float


def make_safe(config: Config, access: Access, purpose: str = "cryocal safe", *, any_heat: bool = True) -> Outcome:
    """Reach the safe state with whichever instruments answer. `any_heat` is for heat that is not cryocal's."""
    with owned(config, access, purpose, to_make_safe=True) as bench:
        return bench.guard.make_safe(any_heat=any_heat)


def switch(config: Config, access: Access, target: str, *, reset: bool) -> Switched:
    """Close a way, given by name or number. The next sweep waits for the fridge to recover; this does not."""
    if config.bench.switches is None:
        raise InputError("The configuration has no bench.switches, so its one device is always connected.")
    way = _way_called(target, config.bench.ways, config.bench.switches.ways)
    roles = [role for role in config.bench.instruments if role not in ("perturber", "attenuator")]
    with visit_bench(config, access, "cryocal switch", roles) as bench:
        were_on = list(bench.biased_v())
        bench.forget_setup(switches=reset)
        bench.close_way(way)
        bench.power_up(were_on)
        return Switched(way, bench.pulses, were_on, bench.recovery_left_s())


def bias(config: Config, access: Access, *, on: bool) -> dict[str, dict[str, float]]:
    """Ramp the amplifiers up and return their readings, or ramp them down, which needs only the supply."""
    if not config.bench.amplifiers:
        if names := [each.name for each in config.bench.manual_amplifiers]:
            raise InputError(f"cryocal cannot switch {' and '.join(names)}. Do that by hand.")
        raise InputError("The configuration has no bench.amplifiers.")
    if on:
        roles = [role for role in config.bench.instruments if role in ("vna", "pump", "supply")]
        with visit_bench(config, access, "cryocal hemt", roles) as bench:
            bench.rf_off()  # it may be on at someone else's power
            bench.power_up()
            return bench.checked_bias()
    with owned(config, access, "cryocal hemt", to_make_safe=True) as bench, bench.guard.protecting():
        bench.identify("supply")
        bench.power_down()
    return {}


def _way_called(target: str, named: dict[str, int], ways: list[int]) -> int:
    """Return the way that a name or a number means. A name that is also another way's number is refused."""
    numbered = {text: way for way in ways for text in (str(way), f"way:{way}")}
    if target in named and numbered.get(target, named[target]) != named[target]:
        raise InputError(
            f"{target!r} is both a way's number and the name of the device on way {named[target]}. "
            f"Give way:{numbered[target]} or way:{named[target]}, or rename the device."
        )
    if (way := named.get(target, numbered.get(target))) is None:
        numbers = f"1 to {WAYS}" if len(ways) == WAYS else ", ".join(map(str, ways))
        raise InputError(f"No switch position {target!r}. Give {numbers}, or one of {', '.join(named)}.")
    return way
