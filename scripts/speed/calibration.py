"""Solving and applying two-line TRL, beside scikit-rf, on a kit whose truth is known."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import skrf
from skrf.calibration import terminate

from cryocal.arrays import Complexes
from cryocal.calibration.result import TrlCalibration
from speed.timing import Clock, Figure, best_s
from support.peer_script import LENGTHS_M, Kit

POINTS = 150_001
PEERS = ("NIST", "TUG")

_NOISE = 3e-4  # in each quadrature of the raw data
_PEER_STRIDE = 50  # their solvers loop over the frequencies, so the time for a point is the same on any grid


def noisy_kit(points: int) -> tuple[Kit, skrf.Network, Complexes]:
    """Noisy standards behind long cables, and a device behind the same, raw and true. Built with scikit-rf."""
    frequency, rng = skrf.Frequency(3, 18, points, "GHz"), np.random.default_rng(0)

    def wave(size: float, delay_s: float) -> Any:
        return size * np.exp(-2j * np.pi * frequency.f * delay_s)

    def network(*elements: Any) -> skrf.Network:
        ports = round(len(elements) ** 0.5)
        return skrf.Network(frequency=frequency, s=np.stack(elements, axis=1).reshape(-1, ports, ports))

    def line(length_m: float) -> skrf.Network:
        passed = wave(np.exp(-0.2 * length_m), length_m / 299_792_458)
        return network(0 * passed, passed, passed, 0 * passed)

    left = network(wave(0.1, 1e-9), wave(0.6, 9e-9), wave(0.6, 9e-9), wave(0.15, 2e-9))
    right = network(wave(0.12, 1.5e-9), wave(0.5, 11e-9), wave(0.7, 11e-9), wave(0.08, 0.7e-9))
    switch_terms = network(wave(0.1, 3e-9)), network(wave(0.12, 4e-9))

    def raw(actual: skrf.Network, noise: float = _NOISE) -> skrf.Network:
        seen = terminate(left**actual**right, *switch_terms)
        seen.s = seen.s + noise * rng.standard_normal((points, 2, 4)).view(complex)
        return seen

    short = network(wave(-1, 0), wave(0, 0), wave(0, 0), wave(-1, 0))
    device = network(wave(0.6, 0.3e-9), wave(0.5, 0.8e-9), wave(0.5, 0.8e-9), wave(0.7, 0.5e-9))
    kit = Kit(raw(line(0)), raw(short), [raw(line(length_m)) for length_m in LENGTHS_M], switch_terms)
    return kit, raw(device, noise=0), device.s


def peer_times_s(kit: Kit, clock: Clock, rounds: int) -> dict[str, float]:
    """For one point."""
    few = kit.every(_PEER_STRIDE)
    rivals = {"NIST": lambda: few.solve_with("NIST"), "TUG": lambda: few.solve_with("TUG")}
    return {peer: time_s / len(few.thru) for peer, time_s in best_s(rivals, rounds, clock).items()}


def solving(clock: Clock) -> Iterator[Figure]:
    kit, raw, truth = noisy_kit(POINTS)
    rounds = [
        peer_times_s(kit, clock, 1) | {"cryocal": best_s({"": kit.solve}, 3, clock)[""] / POINTS} for _ in range(3)
    ]
    times_us = {name: 1e6 * min(each[name] for each in rounds) for name in ("cryocal", *PEERS)}
    detail = ", ".join(f"{name} {time_us:.3g}" for name, time_us in times_us.items()) + " us a point"
    ratio = min(times_us[peer] for peer in PEERS) / times_us["cryocal"]
    yield Figure("TRL with its diagnosis, against the faster peer", ratio, "times", detail, at_least=300)

    at, few = slice(None, None, _PEER_STRIDE), kit.every(_PEER_STRIDE)
    corrected = {"cryocal": kit.solve().apply(raw).s[at]}
    corrected |= {peer: few.solve_with(peer).apply_cal(raw[at]).s for peer in PEERS}
    errors = {name: float(np.sqrt(np.mean(np.abs(s - truth[at]) ** 2))) for name, s in corrected.items()}
    detail = ", ".join(f"{name} {error:.4g}" for name, error in errors.items())
    ratio = errors["cryocal"] / min(errors[peer] for peer in PEERS)
    yield Figure("  rms error under noise, over the better peer's", round(ratio, 2), "", detail, at_most=1)


def applying(clock: Clock) -> Iterator[Figure]:
    kit, raw, _ = noisy_kit(POINTS)
    ours = kit.solve()
    theirs = _with_terms_of(ours, kit)
    np.testing.assert_allclose(ours.apply(raw).s, theirs.apply_cal(raw).s, atol=1e-9)
    times_s = best_s({"cryocal": lambda: ours.apply(raw), "scikit-rf": lambda: theirs.apply_cal(raw)}, 15, clock)
    detail = ", ".join(f"{name} {1e3 * time_s:.3g} ms" for name, time_s in times_s.items())
    yield Figure("Applying a calibration", times_s["scikit-rf"] / times_s["cryocal"], "times", detail, at_least=5)


def _with_terms_of(ours: TrlCalibration, kit: Kit) -> Any:
    """Both of its multiline solvers are applied by this class, so their long solve is not needed."""
    terms = ours.terms
    coefficients: dict[str, Any] = {"k": terms.tracking[:, 1, 0] / terms.tracking[:, 1, 1]}
    for port, way in enumerate(("forward", "reverse")):
        coefficients |= {
            f"{way} directivity": terms.directivity[:, port],
            f"{way} source match": terms.source_match[:, port],
            f"{way} reflection tracking": terms.tracking[:, port, port],
            f"{way} switch term": kit.switch_terms[port].s[:, 0, 0],
            f"{way} isolation": np.zeros(len(kit.thru), complex),
        }
    return skrf.calibration.EightTerm.from_coefs(kit.thru.frequency, coefficients)
