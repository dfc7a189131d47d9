"""Where the switches and the bias stand, and the way back there."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, field

from cryocal.bench.apparatus import Bench
from cryocal.errors import BenchError, InputError

_SAME_BIAS_V = 0.05


@dataclass
class Place:
    way: int | None
    """None if unknown."""
    path: str | None
    """What was selected, and ready to be measured."""
    bias_v: dict[str, float]
    """Of the amplifiers that were on."""
    notes: list[str] = field(default_factory=list)
    """What could not be put back, once the rest has been."""


def last_way(bench: Bench) -> int | None:
    """Where the switches were last put. A pulser that has restarted since has forgotten it, and moved nothing."""
    assert bench._config.bench.switches is not None
    recorded, outputs = bench._switches._way, bench._config.bench.switches.outputs
    with bench._guarded():
        beliefs = {bench._instruments.switches.believes_closed(channel) for channel in outputs}
    return recorded if beliefs <= {recorded, 0, None} else None


def connected_path(bench: Bench) -> str | None:
    """The name of the standard or device on that way."""
    return bench.path or {way: name for name, way in bench._config.bench.ways.items()}.get(last_way(bench) or 0)


@contextlib.contextmanager
def returning(bench: Bench) -> Iterator[Place]:
    """A block that ends well leaves switches and bias as it found them, and RF off. Any other, in the safe state."""
    amplifiers = {each.name: each for each in bench._config.bench.amplifiers}
    with bench._guarded():
        on = [each for each in bench._amplifiers if each.is_on()]
        bias_v = {each.name: each.readings()[amplifiers[each.name].main][0] for each in on}
        place = Place(last_way(bench), bench.path, bias_v)
        try:
            yield place
        except InputError as error:  # things have moved by now, so it is a failure
            raise BenchError(str(error)) from error
        if place.way is None:
            left_on = connected_path(bench)
            place.notes.append(
                "The position of the switches was unknown, so it cannot be restored. "
                + (f"They are left on {left_on}." if left_on else "They are reset at their next move.")
            )
            bench.rf_off()
        else:
            bench._close_way(place.way)
        for amplifier in bench._amplifiers:
            (amplifier.power_up if amplifier in on else amplifier.power_down)()
        bench._path = None
        if place.path is not None:
            bench.select(place.path)
    for name, was_v in bias_v.items():
        if abs((now_v := amplifiers[name].sequence[amplifiers[name].main].voltage_v) - was_v) > _SAME_BIAS_V:
            place.notes.append(f"{name} was at {was_v:.2f} V, and is left at its configured {now_v:g} V.")
