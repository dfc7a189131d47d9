"""Putting the switches and the bias back as they were."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, field

from cryocal.bench.apparatus import Apparatus
from cryocal.errors import BenchError, InputError

_SAME_BIAS_V = 0.05


@dataclass
class Place:
    """The state of the switches and the bias at one moment."""

    way: int | None
    """None if it is unknown, or if the bench has no switches."""
    path: str | None
    """What was selected and ready to be measured."""
    bias_v: dict[str, float]
    """The main voltage of each amplifier that was on."""
    notes: list[str] = field(default_factory=list)
    """What could not be put back."""


def connected_path(bench: Apparatus) -> str | None:
    """Return the name of the standard or device that is connected, if that is known."""
    config = bench.config.bench
    if config.switches is None:
        return config.devices[0].name
    return bench.path or {way: name for name, way in config.ways.items()}.get(bench.last_way() or 0)


@contextlib.contextmanager
def returning(bench: Apparatus) -> Iterator[Place]:
    """Put the switches and the bias back after the block, with RF off. A failure leads to the safe state."""
    amplifiers = {each.name: each for each in bench.config.bench.amplifiers}
    with bench.guard.protecting():
        place = Place(bench.last_way(), bench.path, bench.biased_v())
        try:
            yield place
        except InputError as error:  # things have moved by now, so it is a failure
            raise BenchError(str(error)) from error
        _restore_switches(bench, place)
        bench.power_down(amplifiers.keys() - place.bias_v.keys())
        bench.power_up(place.bias_v.keys())
        if place.path is not None:
            bench.select(place.path)
    for name, was_v in place.bias_v.items():
        now_v = amplifiers[name].sequence[amplifiers[name].main].voltage_v
        if abs(now_v - was_v) > _SAME_BIAS_V:
            place.notes.append(f"{name} was at {was_v:.2f} V, and is left at its configured {now_v:g} V.")


def _restore_switches(bench: Apparatus, place: Place) -> None:
    if place.way is not None:
        bench.close_way(place.way)
        return
    if bench.config.bench.switches is not None:
        left_on = connected_path(bench)
        outcome = f"They are left on {left_on}." if left_on else "They are reset at their next move."
        place.notes.append(f"The position of the switches was unknown, so it cannot be restored. {outcome}")
    bench.rf_off()
