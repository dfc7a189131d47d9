"""One thing at a time, through the interlocks, with only the instruments that it needs."""

from dataclasses import dataclass

from cryocal.bench.apparatus import StoodDown
from cryocal.bench.holding import Access, owned
from cryocal.config.root import Config
from cryocal.config.switches import WAYS
from cryocal.errors import InputError


@dataclass(frozen=True)
class Switched:
    way: int
    pulses: int
    biased: list[str]
    """The amplifiers that were on before, and are again."""
    recovery_left_s: float


def make_safe(config: Config, access: Access) -> StoodDown:
    """With whichever instruments answer. The heater goes off whoever switched it on, as our mark may be lost."""
    with owned(config, access, "cryocal safe", to_make_safe=True) as bench:
        return bench._stand_down(amplifiers=True, any_heat=True)


def switch(config: Config, access: Access, target: str, *, reset: bool) -> Switched:
    """Does not wait for thermal recovery: the next sweep will."""
    way = _way_called(target, config.bench.ways)
    with owned(config, access, "cryocal switch") as bench, bench._guarded():
        bench._take_over(
            role for role in ("vna", "switches", "supply", "thermometer") if role in config.bench.instruments
        )
        were_on = [amplifier for amplifier in bench._amplifiers if amplifier.is_on()]
        bench.distrust(switches=reset)
        bench._close_way(way)
        for amplifier in were_on:
            amplifier.power_up()
        return Switched(way, bench.pulses, [each.name for each in were_on], bench._switches.recovery_left_s())


def bias(config: Config, access: Access, *, on: bool) -> dict[str, dict[str, float]]:
    """Returns each amplifier's readings, if on."""
    if not config.bench.amplifiers:
        raise InputError("The configuration has no bench.amplifiers.")
    with owned(config, access, "cryocal hemt", to_make_safe=not on) as bench, bench._guarded():
        if not on:
            bench._identify("supply")
            bench._power_down()
            return {}
        bench._take_over(["vna", "supply"])
        bench._instruments.vna.rf_off()  # it may be on at someone else's power
        bench._power_up()
        return {amplifier.name: amplifier.checked_bias() for amplifier in bench._amplifiers}


def _way_called(target: str, named: dict[str, int]) -> int:
    """Return the way that a name or a number means. A name that is also another way's number is refused."""
    numbered = {text: way for way in range(1, WAYS + 1) for text in (str(way), f"way:{way}")}
    if target in named and numbered.get(target, named[target]) != named[target]:
        raise InputError(
            f"{target!r} is both a way's number and the name of the device on way {named[target]}. "
            f"Give way:{numbered[target]} or way:{named[target]}, or rename the device."
        )
    if (way := named.get(target, numbered.get(target))) is None:
        raise InputError(f"No switch position {target!r}. Give 1 to {WAYS}, or one of {', '.join(named)}.")
    return way
