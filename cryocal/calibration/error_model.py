"""The eight-term error model, and switch terms."""

from dataclasses import dataclass

import numpy as np

from cryocal.arrays import Complexes, elements, two_port

SwitchTerms = tuple[Complexes, Complexes]
"""Forward (a2/b2, driven from port 1) and reverse (a1/b1, driven from port 2)."""


def remove_switch_terms(s: Complexes, switch_terms: SwitchTerms | None) -> Complexes:
    """What the analyser would read if its idle port reflected nothing."""
    if switch_terms is None:
        return s
    forward, reverse = switch_terms
    s11, s12, s21, s22 = elements(s)
    both_ways = s12 * s21
    scale = 1 / (1 - both_ways * forward * reverse)
    return two_port(
        (s11 - both_ways * forward) * scale,
        s12 * (1 - s11 * reverse) * scale,
        s21 * (1 - s22 * forward) * scale,
        (s22 - both_ways * reverse) * scale,
    )


@dataclass(frozen=True)
class ErrorTerms:
    directivity: Complexes
    """`(frequency, port)`."""
    source_match: Complexes
    """`(frequency, port)`."""
    tracking: Complexes
    """`(frequency, 2, 2)`: reflection tracking on the diagonal, transmission tracking off it."""
    switch_terms: SwitchTerms | None

    def correct(self, raw: Complexes) -> Complexes:
        """S = N (1 + source match · N)⁻¹, with N = (raw - directivity) / tracking. Needs no transmission."""
        with np.errstate(all="ignore"):  # a point with no solution is NaN, and flagged
            s11, s12, s21, s22 = elements(remove_switch_terms(raw, self.switch_terms))
            t11, t12, t21, t22 = elements(self.tracking)
            (directivity_1, directivity_2), (match_1, match_2) = self.directivity.T, self.source_match.T
            n11, n12, n21, n22 = ((s11 - directivity_1) / t11, s12 / t12, s21 / t21, (s22 - directivity_2) / t22)
            loop_1, loop_2, both_ways = 1 + n11 * match_1, 1 + n22 * match_2, n12 * n21
            scale = 1 / (loop_1 * loop_2 - both_ways * match_1 * match_2)
            return two_port(
                (n11 * loop_2 - both_ways * match_2) * scale,
                n12 * scale,
                n21 * scale,
                (n22 * loop_1 - both_ways * match_1) * scale,
            )
