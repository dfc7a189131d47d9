"""The stated uncertainty on real kits, which have no truth: a line that is held back stands in for it."""

import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import skrf

import cryocal
from cryocal.arrays import Reals

_LIGHT_M_PER_S = 299_792_458.0


def kits(folder: Path) -> dict[str, tuple[dict[str, Any], skrf.Network]]:
    """The arguments of `solve_trl`, and a device."""

    def fr4(name: str) -> skrf.Network:
        network: skrf.Network = skrf.Network(folder / "fr4_microstrip" / name)[
            "0-14ghz"
        ]  # as far as its author trusts it
        return network

    def pcb(name: str) -> skrf.Network:
        return skrf.Network(folder / "pcb_microstrip_50ghz" / name)

    def named(mm: float) -> str:
        return f"line_{mm:.1f}".replace(".", "_") + "mm.s2p"

    first = {"thru": fr4(named(0)), "reflect": fr4("short_0_0mm.s2p"), "eps_eff": 3.5}
    first |= {"lines": [(fr4(named(mm)), mm / 1e3) for mm in (2.5, 10, 15, 50)]}
    first |= {"switch_terms": (fr4("Gamma_21.s1p"), fr4("Gamma_12.s1p"))}
    second = {"thru": pcb(f"trl_{named(0)}"), "reflect": pcb("trl_open_0_0mm.s2p"), "reflect_type": "open"}
    second |= {"lines": [(pcb(f"trl_{named(mm)}"), mm / 1e3) for mm in (0.5, 4, 5.5, 6.5, 8.5)], "eps_eff": 2.5}
    return {"FR4": (first, fr4("step_line.s2p")), "50 GHz board": (second, pcb("dut_stepline.s2p"))}


def held_back(kit: dict[str, Any], kept: int) -> Iterator[Reals]:
    """|error| over the 68% and 95% radii, `(level, point, 2, 2)`, for each line and each choice of `kept` others.

    The line should come out matched, with the propagation constant that the whole kit shows.
    """
    whole, lines = cryocal.solve_trl(**kit), kit["lines"]
    gamma_per_m = 2j * np.pi * whole.frequency_hz * np.sqrt(whole.eps_eff) / _LIGHT_M_PER_S
    for index, (line, length_m) in enumerate(lines):
        truth = np.exp(-gamma_per_m * length_m)[:, None, None] * (1 - np.eye(2))
        for others in itertools.combinations(lines[:index] + lines[index + 1 :], kept):
            fewer: dict[str, Any] = kit | {"lines": others}
            found = cryocal.solve_trl(**fewer).uncertainty(line)
            ratios = np.array([np.abs(found.s - truth) / found.radius(level) for level in (0.6827, 0.95)])
            yield ratios[:, np.isfinite(found.err).all(axis=(1, 2))]
