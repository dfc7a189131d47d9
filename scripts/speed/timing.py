"""Timing rivals fairly on a machine that may be busy, and saying how they did."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TypeVar

T = TypeVar("T")
Clock = Callable[[], float]


@dataclass(frozen=True)
class Figure:
    name: str
    value: float
    unit: str
    detail: str = ""
    at_least: float | None = None
    at_most: float | None = None

    @property
    def missed(self) -> bool:
        too_low = self.at_least is not None and not self.value >= self.at_least
        return too_low or (self.at_most is not None and not self.value <= self.at_most)

    def __str__(self) -> str:
        limits = {"at least": self.at_least, "at most": self.at_most}
        target = ", ".join(f"{side} {limit:g}" for side, limit in limits.items() if limit is not None)
        verdict = f"{'MISSED' if self.missed else 'met'}: {target}" if target else ""
        return f"{self.name:<50}{self.value:>8.4g} {self.unit:<6}{verdict:<23}{self.detail}".rstrip()


def timed(work: Callable[[], T], clock: Clock = time.perf_counter) -> tuple[float, T]:
    began_s = clock()
    result = work()
    return clock() - began_s, result


def best_s(rivals: Mapping[str, Callable[[], object]], rounds: int, clock: Clock) -> dict[str, float]:
    """The shortest time of each. They take turns, so that a busy spell falls on all of them."""
    times_s = [{name: timed(work, clock)[0] for name, work in rivals.items()} for _ in range(rounds)]
    return {name: min(each[name] for each in times_s) for name in rivals}
