"""The steps that find the resonances of one chip.

The search is worked out afresh from the findings so far. A sweep that is not taken yet is assumed to show what is
expected, so that the plan is whole at all times.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from cryocal.config.experiment import SweepConfig
from cryocal.experiments.resonator.readout import Readout
from cryocal.experiments.resonator.settings import ChipConfig, ResonatorSettings
from cryocal.experiments.resonator.spans import NARROWEST_SPAN_HZ, Span
from cryocal.plans.steps import Locate, Measure, Role, Step
from cryocal.resonators.matching import matched
from cryocal.units import bands_text, frequency_text

Findings = Mapping[str, list[list[float]] | None]
"""The result of each `Locate` step by its name. It is None or absent until the step is done."""

_CENTRING_POINTS = 401
_CENTRING_LINEWIDTHS = 10
_MOST_CENTRINGS = 5
_GUESSED_QL = 2e5
_BOX_MODE_RATIO = 20  # a feature this many times wider than expected is no resonator
_MOST_WIDENING = 30  # of a line, from one condition to the next
_STEP_LINEWIDTHS, _LARGEST_STEP_HZ = 3, 250e3
_PIECE_POINTS, _OVERLAP_POINTS = 10_001, 100
_LINEAR_SHIFT_LINEWIDTHS, _LINEAR_TEST_DB = 0.02, 10


def lowest_q(settings: ResonatorSettings) -> float:
    """Return the loaded Q below which a feature is taken for a box mode. It is 0 if no Q is expected."""
    return (settings.search.expected_q or 0.0) / _BOX_MODE_RATIO


def listed_matches(
    settings: ResonatorSettings, listed_hz: Sequence[float], found_hz: Sequence[float]
) -> list[int | None]:
    """Return the index of the resonance that belongs to each listed frequency, or None."""
    reach_hz = settings.search.reach_hz + 3 * settings.search.window_hz  # tails lead to a line outside the window
    return list(matched(tuple(listed_hz), tuple(found_hz), reach_hz))


@dataclass
class ChipSearch:
    """The steps that search one chip, and what they found. A resonance is a span of one linewidth."""

    readout: Readout
    chip: ChipConfig
    prefix: str
    findings: Findings
    recall: Callable[[SweepConfig], list[list[float]] | None] | None = None
    """In an extension, it takes the place of `findings`, and gives what a sweep of the same settings found."""
    only: str | None = None
    """If given, no resonance is centred but the one whose steps have this stem."""
    steps: list[Step] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    lost: list[Span] = field(default_factory=list)
    """The known resonances that were not found again."""
    is_guess: bool = False
    """Whether any of the search is still to be done."""

    def __post_init__(self) -> None:
        self.settings, self.scan, self.search = self.readout.settings, self.readout.sweep, self.readout.settings.search

    def resonances(self, known: Sequence[Span]) -> list[Span]:
        """Return the resonances by rising frequency. `known` has those of an earlier condition or run."""
        has_begun_afresh = any(f"{self.prefix}_{name}" in self.findings for name in ("scan", "centring_1_1"))
        if known and not has_begun_afresh:
            return self._around(sorted(known), "following")
        if self.chip.resonances_hz:
            return self._around([Span(hz, 0.0) for hz in sorted(self.chip.resonances_hz)], "centring")
        return self._scanned()

    def linear_powers(self, number: int, line: Span, powers_dbm: list[float]) -> tuple[Span, list[float]]:
        """Return the line, and the powers from the first at which it lies where it does at a tenth of that power."""
        attenuator, seen = self.readout.attenuator, dict[float, Span | None]()

        def line_at(power_dbm: float) -> Span | None:
            if power_dbm not in seen:
                sweep = line.times(2 * _CENTRING_LINEWIDTHS).sweep(
                    self.scan,
                    points=_CENTRING_POINTS,
                    power_dbm=power_dbm,
                    averages=self.settings.power_sweep.averages(power_dbm),
                    source_attenuation_db=attenuator.setting_db(power_dbm) if attenuator else None,
                )
                found_hz = self._locate(f"{self.prefix}_linearity_{number}_{power_dbm:g}dBm", "centring", sweep)
                seen[power_dbm] = line if found_hz is None else Span(*found_hz[0]) if found_hz else None
            return seen[power_dbm]

        for index, power_dbm in enumerate(powers_dbm[:-1]):
            strong, weak = line_at(power_dbm), line_at(max(round(power_dbm - _LINEAR_TEST_DB, 2), powers_dbm[-1]))
            if strong and weak and abs(strong.centre_hz - weak.centre_hz) > _LINEAR_SHIFT_LINEWIDTHS * weak.width_hz:
                line = weak
            elif strong:
                line, kept_dbm = strong, powers_dbm[index:]
                break
        else:
            kept_dbm = powers_dbm[-1:]
        if kept_dbm != powers_dbm:
            self._warn(
                f"the line at {frequency_text(line.centre_hz, 7)} is not shown to be linear above {kept_dbm[0]:g} dBm, "
                "so the higher powers are left out"
            )
        return line, kept_dbm

    def _around(self, targets: list[Span], stem: str) -> list[Span]:
        """Look near each target, and then widely if any is missing. A target's width is 0 if it is unknown."""
        places_hz, found = [each.centre_hz for each in targets], list[Span]()
        for index, target in enumerate(targets):
            gaps_hz = [abs(hz - target.centre_hz) for hz in places_hz[max(index - 1, 0) : index + 2]]
            window_hz = min(
                [max(self.search.window_hz, 2 * _CENTRING_LINEWIDTHS * target.width_hz), *filter(None, gaps_hz)]
            )
            _add(
                found,
                self._centred(f"{self.prefix}_{stem}_{index + 1}", Span(target.centre_hz, window_hz), target.width_hz),
            )
        if self.is_guess or len(found) == len(targets):
            return sorted(found)

        bands_hz = self._bands_hz(self._missing(targets, found) if stem == "following" else targets)
        widest_hz = max(each.width_hz for each in targets)
        if (candidates := self._candidates("wide", self._pieces(bands_hz, targets))) is None:
            guessed_q = self.search.expected_q or _GUESSED_QL
            return [Span(each.centre_hz, each.width_hz or each.centre_hz / guessed_q) for each in targets]
        for number, candidate in enumerate(candidates[: max(self.search.most, 3 * len(targets))], 1):
            if self._is_narrow(candidate, widest_hz, _GUESSED_QL) and not _is_among(candidate, found):
                line = self._centred(f"{self.prefix}_found_{number}", candidate.times(_CENTRING_LINEWIDTHS), widest_hz)
                _add(found, line if line and self._is_narrow(line, widest_hz, _GUESSED_QL) else None)
        self.lost = self._missing(targets, found)
        indices = listed_matches(self.settings, places_hz, [each.centre_hz for each in found])
        kept = sorted(found[index] for index in indices if index is not None)
        if self.is_guess:
            return kept
        if self.lost:
            self._warn_of_missing(bands_hz, len(kept))
        if others_hz := sorted(each.centre_hz for each in found if each not in kept):
            self._warn(f"no listed frequency goes with {_frequencies_text(others_hz)}, so nothing is measured there")
        return kept

    def _missing(self, targets: list[Span], found: list[Span]) -> list[Span]:
        indices = listed_matches(
            self.settings, [each.centre_hz for each in targets], [each.centre_hz for each in found]
        )
        return [target for target, index in zip(targets, indices, strict=True) if index is None]

    def _warn_of_missing(self, bands_hz: list[tuple[float, float]], found: int) -> None:
        for each in self.lost:
            self._warn(f"no resonance was found near {frequency_text(each.centre_hz, 7)}")
        if bands_hz:
            least_q = (self.search.expected_q or _GUESSED_QL) / _BOX_MODE_RATIO
            text = f"the search covered {bands_text(bands_hz)}, for a Q above {least_q:g} (see search.expected_q)"
            self._warn(
                f"{text}. Which ones are missing is judged by the order and shift of the rest" if found else text
            )

    def _bands_hz(self, targets: list[Span]) -> list[tuple[float, float]]:
        """Return the bands within reach. They stay inside that of the scan, which the analyser is known to cover."""
        bands_hz: list[tuple[float, float]] = []
        for hz in (each.centre_hz for each in targets) if self.search.reach_hz > self.search.window_hz / 2 else ():
            low_hz, high_hz = max(hz - self.search.reach_hz, hz / 2), hz + self.search.reach_hz
            if self.scan.start_hz <= hz <= self.scan.stop_hz:
                low_hz, high_hz = max(low_hz, self.scan.start_hz), min(high_hz, self.scan.stop_hz)
            while bands_hz and low_hz <= bands_hz[-1][1]:
                before_hz = bands_hz.pop()
                low_hz, high_hz = min(low_hz, before_hz[0]), max(high_hz, before_hz[1])
            bands_hz.append((low_hz, high_hz))
        return bands_hz

    def _scanned(self) -> list[Span]:
        scan, search = self.scan, self.search
        candidates = self._candidates("scan", self._pieces([scan.band_hz], []) if search.expected_q else [scan])
        if candidates is None:
            gap_hz = (scan.stop_hz - scan.start_hz) / (search.expected + 1)
            candidates = [Span(scan.start_hz + gap_hz * (1 + at), gap_hz / 100) for at in range(search.expected)]
        elif len(candidates) > search.most:
            self._warn(f"only the strongest {search.most} of {len(candidates)} resonances are measured")
        found: list[Span] = []
        for number, candidate in enumerate(sorted(candidates[: search.most]), 1):
            line = self._centred(f"{self.prefix}_centring_{number}", candidate.times(_CENTRING_LINEWIDTHS), 0.0)
            if line is None and not search.expected_q:
                self._warn(f"no resonance was found near {frequency_text(candidate.centre_hz, 7)}")
            _add(found, line)
        if not found:
            self._warn("the scan shows no resonance. Check its band, and try more points or more power")
        return sorted(found)

    def _pieces(self, bands_hz: list[tuple[float, float]], known: list[Span]) -> Iterator[SweepConfig]:
        """Cover the bands with overlapping sweeps, whose step follows from the expected linewidth."""
        for low_hz, high_hz in bands_hz:
            widths_hz = [each.width_hz for each in known if each.width_hz]
            linewidth_hz = min(widths_hz, default=low_hz / (self.search.expected_q or _GUESSED_QL))
            step_hz = min(_STEP_LINEWIDTHS * linewidth_hz, _LARGEST_STEP_HZ, (high_hz - low_hz) / _CENTRING_POINTS)
            step_hz = max(round(step_hz), 1)
            first_hz, steps = float(math.ceil(low_hz)), max(int((high_hz - math.ceil(low_hz)) // step_hz), 1)
            count = math.ceil(steps / (_PIECE_POINTS - _OVERLAP_POINTS - 1))
            for index in range(count):
                start, stop = steps * index // count, min(steps * (index + 1) // count + _OVERLAP_POINTS, steps)
                edges = {"start_hz": first_hz + start * step_hz, "stop_hz": first_hz + stop * step_hz}
                yield self.scan.changed(**edges, points=stop - start + 1)

    def _candidates(self, stem: str, pieces: Iterable[SweepConfig]) -> list[Span] | None:
        """Return what the pieces show, with the strongest of each first. It is None until all are measured."""
        sweeps = list(pieces)
        results = [
            self._locate(
                f"{self.prefix}_{stem}_{number}" if len(sweeps) > 1 else f"{self.prefix}_{stem}", "scan", sweep
            )
            for number, sweep in enumerate(sweeps, 1)
        ]
        if None in results:
            return None
        ranked = sorted((rank, Span(*row)) for rows in results for rank, row in enumerate(rows or ()))
        return [span for _, span in ranked]

    def _centred(self, name: str, span: Span, known_width_hz: float) -> Span | None:
        """Sweep and fit until the span suits the line. Return None if there is none, or only a box mode."""
        if self.only not in (None, name):
            self.is_guess = True
            return None
        scan, expected_q = self.scan, self.search.expected_q
        expected_hz = known_width_hz or span.centre_hz / (expected_q or _GUESSED_QL)
        for attempt in range(1, _MOST_CENTRINGS + 1):
            points = round(min(span.width_hz / (scan.stop_hz - scan.start_hz), 1) * scan.points)
            if expected_q or known_width_hz:
                points = min(round(span.width_hz / expected_hz), _PIECE_POINTS)
            sweep = span.sweep(scan, points=max(_CENTRING_POINTS, points))
            if (found_hz := self._locate(f"{name}_{attempt}", "centring", sweep)) is None:
                return Span(span.centre_hz, min(expected_hz, span.width_hz))
            if not found_hz or not self._is_narrow(found := Span(*found_hz[0]), known_width_hz, 0.0):
                return None
            wanted_hz = max(_CENTRING_LINEWIDTHS * found.width_hz, NARROWEST_SPAN_HZ)
            if 0.4 <= span.width_hz / wanted_hz <= 4 and abs(found.centre_hz - span.centre_hz) < span.width_hz / 4:
                return found
            # A linewidth that differs much from the span is uncertain, so the change of span is limited.
            span = Span(found.centre_hz, min(max(wanted_hz, span.width_hz / 30), span.width_hz * 5))
        if self._is_narrow(found, known_width_hz, _GUESSED_QL):
            self._warn(
                f"the feature near {frequency_text(found.centre_hz, 7)} did not settle, so its span may not suit it"
            )
            return found
        return None

    def _is_narrow(self, line: Span, known_width_hz: float, default_q: float) -> bool:
        """Whether a line is a resonator's. `default_q` stands in if no Q is expected, and 0 lets any line pass."""
        least_q = (self.search.expected_q or default_q) / _BOX_MODE_RATIO
        return line.width_hz * least_q < line.centre_hz or line.width_hz < _MOST_WIDENING * known_width_hz

    def _locate(self, name: str, role: Role, sweep: SweepConfig) -> list[list[float]] | None:
        found_hz = self.recall(sweep) if self.recall else self.findings.get(name)
        self.is_guess |= found_hz is None
        own = None if sweep == self.settings.sweep else sweep
        self.steps += [Measure(name, role, sweep=own), Locate(name, role == "scan", found_hz)]
        return found_hz

    def _warn(self, text: str) -> None:
        self.warnings.append(f"On {self.chip.device}, {text}.")


def _is_among(line: Span, others: list[Span]) -> bool:
    return any(abs(line.centre_hz - other.centre_hz) < other.width_hz / 2 for other in others)


def _add(found: list[Span], line: Span | None) -> None:
    if line is not None and not _is_among(line, found):
        found.append(line)


def _frequencies_text(frequencies_hz: Iterable[float]) -> str:
    return ", ".join(frequency_text(hz, 7) for hz in frequencies_hz)
