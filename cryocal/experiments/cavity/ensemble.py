"""Find the pseudo-Open standard and the statistics that test it, in one pass over the realizations."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from cryocal.arrays import Complexes, Mask, Reals
from cryocal.calibration.grids import Band, sample
from cryocal.calibration.pseudo_open import FEWEST_REALIZATIONS, PseudoOpen, Verdict, judge, raise_standard
from cryocal.chaos.sample import POINTS, Sample, take_sample
from cryocal.chaos.statistics import Statistics, statistics_of
from cryocal.chaos.window import LossFit
from cryocal.errors import CryocalError

_POINTS_FOR_A_WINDOW = 128

InTurn = Callable[[Callable[[str], Complexes | str], list[str]], Iterable[Complexes | str]]


@dataclass(frozen=True)
class Ensemble:
    """What one pass has gathered. The statistics follow on first use, so other work need not wait for them."""

    frequency_hz: Reals
    reliable: Mask
    standard: Reals | None
    """The pseudo-Open standard, or None if there are too few realizations."""
    sample: Sample
    windows: int | None
    problems: list[str] = field(default_factory=list)
    """One message for each realization that could not be read."""

    @property
    def names(self) -> list[str]:
        return self.sample.names

    @cached_property
    def statistics(self) -> Statistics:
        return statistics_of(self.sample, self.windows)

    @cached_property
    def pseudo_open(self) -> PseudoOpen | None:
        if self.standard is None:
            return None
        verdicts = _verdicts(self.frequency_hz, self.reliable, self.standard, self.statistics)
        return PseudoOpen.judged(self.frequency_hz, self.standard, verdicts)


def analyse_ensemble(
    frequency_hz: Reals, reliable: Mask, realizations: Iterable[tuple[str, Complexes]], windows: int | None = None
) -> Ensemble:
    """Analyse named, calibrated realizations one at a time. The statistics use `reliable` frequencies only."""
    standard = np.full((len(frequency_hz), 2), np.nan)

    def watched() -> Iterator[tuple[str, Complexes]]:
        for name, s in realizations:
            raise_standard(standard, s)
            yield name, s

    at = sample(reliable, max(POINTS, _POINTS_FOR_A_WINDOW * (windows or 0)))
    kept = take_sample(frequency_hz, at, watched())
    return Ensemble(frequency_hz, reliable, standard if len(kept.names) >= FEWEST_REALIZATIONS else None, kept, windows)


def analyse_readable(
    frequency_hz: Reals, reliable: Mask, names: list[str], read: Callable[[str], Complexes], in_turn: InTurn = map
) -> Ensemble:
    """Work like `analyse_ensemble`, but skip and report each realization that cannot be read."""
    problems = []

    def attempt(name: str) -> Complexes | str:
        try:
            return read(name)
        except CryocalError as error:
            return f"{name} is left out: {error}"

    def realizations() -> Iterator[tuple[str, Complexes]]:
        for name, outcome in zip(names, in_turn(attempt, names), strict=True):
            if isinstance(outcome, str):
                problems.append(outcome)
            else:
                yield name, outcome

    ensemble = analyse_ensemble(frequency_hz, reliable, realizations())
    ensemble.problems.extend(problems)
    return ensemble


def _verdicts(frequency_hz: Reals, reliable: Mask, standard: Reals, statistics: Statistics) -> list[Verdict]:
    def unjudged(band_hz: Band, reason: object) -> Verdict:
        inside = standard[(frequency_hz >= band_hz[0]) & (frequency_hz <= band_hz[1]) & (reliable | ~reliable.any())]
        return Verdict.without_model(band_hz, inside, str(reason))

    whole_hz = (float(frequency_hz[0]), float(frequency_hz[-1]))
    if statistics.problem is not None:
        return [unjudged(whole_hz, statistics.problem)]
    if statistics.strangers:
        return [unjudged(whole_hz, f"Its standard includes {statistics.strangers[0]}, which is unlike the others.")]
    return [
        judge(window.band_hz, found.bias.erased, found.bias.trl_error, found.bias.pseudo_open_error)
        if isinstance(found := window.outcome, LossFit)
        else unjudged(window.band_hz, found)
        for window in statistics.windows
    ]
