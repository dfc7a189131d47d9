"""Warnings about the standards, each naming the likely cause."""

from collections.abc import Iterable, Iterator

import numpy as np

from cryocal.arrays import Complexes, Mask, Reals
from cryocal.calibration.error_model import SwitchTerms, remove_switch_terms
from cryocal.calibration.grids import sample
from cryocal.calibration.kit import Kit, Standards
from cryocal.calibration.trl import LARGEST_DEPARTURE, REFLECT_MAGNITUDES, TrlSolution

# Two good room-temperature kits repeat S12/S21 to 0.2% and 0.3%. Missing switch terms get the
# stricter limit, because their effect on the result is ten times their effect on this ratio.
_NOTABLE_ASYMMETRY = 0.005
_NOTABLE_WITHOUT_SWITCH_TERMS = 0.003
_NOTABLE_INDEX_RATIO = 1.2


@np.errstate(all="ignore")
def diagnose(standards: Standards, method_warnings: Iterable[str], reliable: Mask) -> list[str]:
    # A file in the wrong role sets off every other check too.
    warnings = list(_role_warnings(standards)) or [*_switch_term_warnings(standards), *method_warnings]
    if not reliable.any():
        warnings.append("The calibration is unreliable at every frequency.")
    return warnings


def trl_warnings(kit: Kit, solution: TrlSolution) -> Iterator[str]:
    yield from _line_warnings(kit, solution)
    yield from _reflect_warning(kit, solution)


def _median(values: Reals) -> float:
    finite = values[np.isfinite(values)]
    return float(np.median(finite, overwrite_input=True)) if finite.size else np.nan


def _role_warnings(kit: Standards) -> Iterator[str]:
    at = sample(kit.frequency_hz >= 0)
    lines = {f"line {number}": line[at] for number, line in enumerate(kit.lines, 1)}
    standards = {"the thru": kit.thru[at], "the reflect": kit.reflect[at]} | lines
    transmissions = {name: _median(np.sqrt(np.abs(s[:, 1, 0] * s[:, 0, 1]))) for name, s in standards.items()}
    largest = max(transmissions.values())
    advice = "Are the files in the wrong roles, or did a switch not move?"
    for name, transmission in transmissions.items():
        if name == "the reflect" and transmission > 0.5 * largest:
            yield f"The reflect transmits like a thru or line. {advice}"
        elif name != "the reflect" and not transmission > 0.1 * largest:
            yield f"{name.capitalize()} hardly transmits, like a reflect. {advice}"
    for name, s in lines.items():
        if _median(np.abs(s[:, 1, 0] / kit.thru[at, 1, 0] - 1)) < 0.01:
            yield f"{name.capitalize()} looks the same as the thru. {advice}"


def _switch_term_warnings(kit: Standards) -> Iterator[str]:
    if kit.isolated:
        return
    at = sample(kit.frequency_hz >= 0)

    def asymmetry(terms: SwitchTerms | None) -> float:
        """Return the spread of S12/S21, which is zero for reciprocal standards once switch terms are removed."""
        standards = [remove_switch_terms(s[at], terms) for s in (kit.thru, *kit.lines)]
        ratios: Complexes = np.array([s[:, 0, 1] / s[:, 1, 0] for s in standards])
        return _median(np.abs(ratios[1:] / ratios[0] - 1).max(axis=0))

    without = asymmetry(None)
    if kit.switch_terms is None:
        if without > _NOTABLE_WITHOUT_SWITCH_TERMS:
            yield (
                f"S12/S21 differs by {without:.1%} between the thru and the lines. Switch terms were probably "
                "left out; amplifier gain that changed, drift or noise would also do this."
            )
        return
    forward, reverse = (term[at] for term in kit.switch_terms)
    given = asymmetry((forward, reverse))
    exchanged = asymmetry((reverse, forward))
    if min(_median(np.abs(forward)), _median(np.abs(reverse))) > 3 and asymmetry((1 / forward, 1 / reverse)) < given:
        yield "The switch terms look inverted. Forward is a2/b2, and reverse is a1/b1."
    elif given > 1e-6 and exchanged < min(0.5 * given, without):
        yield "The switch terms look exchanged: the standards agree better with forward and reverse swapped."
    elif given > 1e-6 and without < 0.5 * given:
        yield "The switch terms look applied twice: the standards agree better without them."
    elif given > _NOTABLE_ASYMMETRY:
        yield (
            f"S12/S21 differs by {given:.1%} between the thru and the lines. Amplifier gain may have changed "
            "between standards; drift, noise or the wrong switch terms would also do this."
        )


def _line_warnings(kit: Kit, solution: TrlSolution) -> Iterator[str]:
    covered = solution.usable.any(axis=0)
    inconsistent = [
        str(number) for number, line in enumerate(solution.departures, 1) if _median(line) > LARGEST_DEPARTURE / 2
    ]
    index = _median(solution.gamma_per_m.imag / kit.wavenumber_per_m)
    if inconsistent:
        yield (
            f"The lines' phases do not follow the lengths given (line {', '.join(inconsistent)}). "
            "Check the lengths, and that no two files are in each other's roles."
        )
    elif _median(np.abs(solution.terms.source_match.T).compress(covered, axis=1)) > 1:
        yield (
            "The source match has a magnitude above 1. The thru and a line are probably in each other's "
            "roles, or the line's length or the permittivity is far from the true value."
        )
    elif not 1 / _NOTABLE_INDEX_RATIO < index / np.sqrt(kit.eps_eff) < _NOTABLE_INDEX_RATIO:
        yield (
            f"The lines show an effective permittivity of {index**2:.3g}, which was used in place of the "
            f"estimate {kit.eps_eff:.3g}. If that is not plausible, check the lengths."
        )


def _reflect_warning(kit: Kit, solution: TrlSolution) -> Iterator[str]:
    magnitude = _median(np.abs(solution.reflection[solution.usable.any(axis=0)]))
    if magnitude < REFLECT_MAGNITUDES[0] or magnitude > REFLECT_MAGNITUDES[1]:
        yield f"The reflect comes out with a magnitude of {magnitude:.2g}. Is it a short or open on both ports?"
    elif solution.reflect_offset_m != kit.reflect_offset_m and solution.reliable.any():
        yield (
            f"The reflect's phase suggests that it is offset by about {solution.reflect_offset_m * 1e3:.2g} mm, not "
            f"{kit.reflect_offset_m * 1e3:g} mm. That offset was used to choose the sign of S11 and S22."
        )
