"""Correct known devices and compare them with their definitions, and notice a way of a switch that did not close."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from cryocal.arrays import Complexes, Mask, Reals
from cryocal.calibration.evidence import Deviation, with_evidence
from cryocal.calibration.recipe import recipe_of
from cryocal.calibration.result import Correction, one_trace
from cryocal.calibration.sol import median
from cryocal.calibration.standard_definitions import Definition
from cryocal.calibration.verdict import Verdict, Verification, judge, verify
from cryocal.errors import InputError
from cryocal.units import bands_text

_FEWEST_POINTS = 8
_STRONG_REFLECTION, _COHERENT = 0.5, 0.7
_NOTABLE_TURN_RAD, _LARGEST_STEP_RAD = np.pi / 2, np.pi / 4


@dataclass(frozen=True)
class KnownDevice:
    name: str
    raw: Complexes
    """`(frequency, 2, 2)` on the calibration's grid, with NaN for what was not measured."""
    definition: Definition
    port: int = 1
    """Where it is connected, if it is a one-port."""


@dataclass
class Findings:
    calibration: Correction
    """The calibration, with an uncertainty that counts the devices' errors."""
    verdict: Verdict
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    errors: dict[str, Reals] = field(default_factory=dict)
    """Each device's distance from its definition, at each frequency."""


def judge_with(calibration: Correction, devices: Sequence[KnownDevice], tolerance: float | None) -> Findings:
    """Verify the calibration with each device, where its definition reaches, and give the verdict."""
    frequency_hz = calibration.frequency_hz
    verification: list[Verification] = []
    warnings, notes, errors, deviations = [], [], {}, []
    for device in devices:
        covered = device.definition.covers(frequency_hz)
        s = calibration.correct(frequency_hz, device.raw, device.name)
        calibration.limit_noise(device.raw)
        defined = _defined(device, frequency_hz, covered, device.port)
        if np.isnan(s - defined).all() and np.isfinite(s).any():
            raise InputError(
                f"{device.name} cannot verify this calibration: {device.definition.source} defines none of the "
                "S-parameters that are corrected."
            )
        if not covered.all():
            band = bands_text([(frequency_hz[covered][0], frequency_hz[covered][-1])])
            notes.append(f"{device.name} verifies only {band}, where it is defined.")
        verification.append(verify(device.name, s, defined, calibration.reliable, tolerance))
        deviations.append(Deviation(device.name, s, defined, device.definition.error(frequency_hz)))
        errors[device.name] = np.fmax.reduce(np.abs(s - defined).reshape(-1, 4), axis=1)
        if _took_part(calibration, device.raw, defined):
            warnings.append(f"{device.name} is one of the standards, so it verifies nothing. Use another device.")
        elif not verification[-1].ok and np.isnan(defined[:, 1, 0]).all():
            index, other = device.port - 1, _defined(device, frequency_hz, covered, 3 - device.port)
            if verify(device.name, s, other, calibration.reliable, tolerance).ok:
                warnings.append(
                    f"{device.name} would pass at port {3 - device.port}. "
                    "If it was there, name that port (--verify2 is for port 2)."
                )
            else:
                kept = calibration.reliable
                own, expected = s[kept, index, index], defined[kept, index, index]
                warnings += open_way_warnings(device.name, frequency_hz[kept], own, expected)
    if (
        devices
        and "S21" in calibration.parameters
        and all(np.isnan(each.expected[:, 1, 0]).all() for each in deviations)
    ):
        notes.append("Only reflection is verified. A known two-port would verify transmission too.")
    calibration = with_evidence(calibration, deviations, [], tolerance)
    verdict = judge(calibration.summary(), verification, tolerance, [*calibration.warnings, *warnings])
    return Findings(calibration, verdict, warnings, notes, errors)


def _defined(device: KnownDevice, frequency_hz: Reals, covered: Mask, port: int) -> Complexes:
    s = device.definition.on(frequency_hz[covered] if covered.any() else frequency_hz)
    defined: Complexes = np.full((len(frequency_hz), 2, 2), complex("nan+nanj"))
    defined[covered] = s if s.shape[1] == 2 else one_trace(s[:, 0, 0], f"S{port}{port}")
    return defined


def _took_part(calibration: Correction, raw: Complexes, defined: Complexes) -> bool:
    if (recipe := recipe_of(calibration)) is None:
        return False
    compared = np.isfinite(raw) & np.isfinite(defined)
    assumed = (s for name, s in recipe.measured.s.items() if name not in calibration.unknown_standards)
    return any(np.array_equal(s[compared], raw[compared]) for s in assumed)


@np.errstate(all="ignore")
def open_way_warnings(
    name: str, frequency_hz: Reals, reflection: Complexes, defined: Complexes | None = None
) -> list[str]:
    """Warn if a strong reflection comes back too early: before its definition, or before the reference plane.

    That is what a way of a switch shows if it did not close.
    """
    relative = (
        reflection if defined is None or not median(np.abs(defined)) > _STRONG_REFLECTION else reflection / defined
    )
    kept = np.isfinite(relative)
    if kept.sum() < _FEWEST_POINTS or not median(np.abs(reflection)) > _STRONG_REFLECTION:
        return []
    frequency_hz, turns = frequency_hz[kept], np.exp(1j * np.angle(relative[kept]))
    step_rad = float(np.median(np.angle(turns[1:] / turns[:-1])))
    slope = np.polyfit(frequency_hz - frequency_hz[0], np.unwrap(np.angle(turns)), 1)[0]
    is_a_delay = abs(np.mean(turns * np.exp(-1j * slope * frequency_hz))) > _COHERENT
    if not (is_a_delay and slope * np.ptp(frequency_hz) > _NOTABLE_TURN_RAD and step_rad < _LARGEST_STEP_RAD):
        return []
    where = "before the reference plane" if relative is reflection else "earlier than its definition"
    return [
        f"{name} reflects {slope / (2 * np.pi) * 1e12:.0f} ps {where}, there and back. "
        "If it is behind a switch, its way probably did not close."
    ]
