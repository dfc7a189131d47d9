"""The eight-term error model, and switch terms."""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from cryocal.arrays import Complexes, Elements, elements, in_blocks, two_port_in_blocks

SwitchTerms = tuple[Complexes, Complexes]
"""The forward switch term (a2/b2, driven from port 1) and the reverse one (a1/b1, driven from port 2)."""

# Only the last terms used are cached: a long run has many calibrations, and uses them one after another.
_last_factors = WeakKeyDictionary["ErrorTerms", list[Complexes]]()


def remove_switch_terms(s: Complexes, switch_terms: SwitchTerms | None) -> Complexes:
    """Return the ratios that the analyser would read if its idle port reflected nothing."""
    if switch_terms is None:
        return s
    return two_port_in_blocks(len(s), lambda at: without_switch_terms(s, switch_terms, at))


def without_switch_terms(s: Complexes, switch_terms: SwitchTerms | None, at: slice) -> Elements:
    """Remove the switch terms from one block of frequencies."""
    s11, s12, s21, s22 = elements(s[at])
    if switch_terms is None:
        return s11, s12, s21, s22
    forward, reverse = s21 * switch_terms[0][at], s12 * switch_terms[1][at]
    scale = np.reciprocal(1 - forward * reverse)
    return (
        (s11 - s12 * forward) * scale,
        (s12 - s11 * reverse) * scale,
        (s21 - s22 * forward) * scale,
        (s22 - s21 * reverse) * scale,
    )


@dataclass(frozen=True, eq=False)
class ErrorTerms:
    directivity: Complexes
    """The directivity, as `(frequency, port)`."""
    source_match: Complexes
    """The source match, as `(frequency, port)`."""
    tracking: Complexes
    """Reflection tracking on the diagonal and transmission tracking off it, as `(frequency, 2, 2)`.

    It has rank 1 in the eight-term model. The twelve-term model is the same form without that condition.
    """
    switch_terms: SwitchTerms | None

    @classmethod
    def ideal(cls, points: int) -> "ErrorTerms":
        """Return terms that change nothing."""
        directivity, source_match = np.zeros((2, points, 2), complex)
        return cls(directivity, source_match, np.ones((points, 2, 2), complex), None)

    @np.errstate(all="ignore")  # a point with no solution is NaN, and flagged
    def correct(self, raw: Complexes) -> Complexes:
        """Return S = b a⁻¹, from the waves that leave and enter the device. The device need not transmit."""
        if (factors := _last_factors.get(self)) is None:
            _last_factors.clear()
            factors = _last_factors[self] = self._factors()

        def block(at: slice) -> Elements:
            s11, s12, s21, s22 = elements(raw[at])
            (directivity_1, directivity_2), (match_1, match_2) = self.directivity[at].T, self.source_match[at].T
            out_11, out_12, out_21, out_22, in_12, in_21 = (factor[at] for factor in factors)
            b11, b12, b21, b22 = (
                (s11 - directivity_1) * out_11,
                s12 * out_12,
                s21 * out_21,
                (s22 - directivity_2) * out_22,
            )
            a11, a12, a21, a22 = 1 + match_1 * b11, s12 * in_12, s21 * in_21, 1 + match_2 * b22
            scale = np.reciprocal(a11 * a22 - a12 * a21)
            return (
                (b11 * a22 - b12 * a21) * scale,
                (b12 * a11 - b11 * a12) * scale,
                (b21 * a22 - b22 * a21) * scale,
                (b22 * a11 - b21 * a12) * scale,
            )

        return two_port_in_blocks(len(raw), block)

    def reading(self, s: Complexes) -> Complexes:
        """Return the raw ratios that the analyser would read for the two-port `s` at every frequency."""
        identity = np.eye(2)
        seen = s @ np.linalg.inv(identity - self.source_match[:, :, None] * s)
        raw: Complexes = self.directivity[:, :, None] * identity + self.tracking * seen
        if self.switch_terms is None:
            return raw
        forward, reverse = self.switch_terms
        incident = np.ones_like(raw)
        incident[:, 1, 0] = forward * raw[:, 1, 0] / (1 - raw[:, 1, 1] * forward)
        incident[:, 0, 1] = reverse * raw[:, 0, 1] / (1 - raw[:, 0, 0] * reverse)
        return raw @ incident

    def _factors(self) -> list[Complexes]:
        """Return the factors that turn raw ratios into outgoing waves, and into incoming waves at the idle port."""

        def block(at: slice) -> tuple[Complexes, ...]:
            t11, t12, t21, t22 = elements(self.tracking[at])
            forward, reverse = (term[at] for term in self.switch_terms) if self.switch_terms else (0, 0)
            out_12, out_21 = (
                (1 - self.directivity[at, 0] * reverse) / t12,
                (1 - self.directivity[at, 1] * forward) / t21,
            )
            in_12 = self.source_match[at, 0] * out_12 + reverse * t11 / t12
            in_21 = self.source_match[at, 1] * out_21 + forward * t22 / t21
            return 1 / t11, out_12, out_21, 1 / t22, in_12, in_21

        return in_blocks(len(self.tracking), block)
