"""From a run's raw sweeps to pseudo-Open on disk, as someone would script it with scikit-rf and h5py.

It is given every advantage: the faster solver, NumPy in place of the much slower `s2z`, and the whole ensemble in
memory, so that each sweep is read and corrected only once.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import skrf
from skrf.calibration import NISTMultilineTRL, TUGMultilineTRL

import cryocal

LENGTHS_M = (0.0194, 0.0256)


@dataclass(frozen=True)
class Kit:
    thru: skrf.Network
    reflect: skrf.Network
    lines: Sequence[skrf.Network]
    switch_terms: tuple[skrf.Network, skrf.Network]
    lengths_m: Sequence[float] = LENGTHS_M

    def every(self, stride: int) -> "Kit":
        forward, reverse = (term[::stride] for term in self.switch_terms)
        lines = [line[::stride] for line in self.lines]
        return Kit(self.thru[::stride], self.reflect[::stride], lines, (forward, reverse), self.lengths_m)

    def solve(self) -> Any:
        lines = zip(self.lines, self.lengths_m, strict=True)
        return cryocal.solve_trl(thru=self.thru, reflect=self.reflect, lines=lines, switch_terms=self.switch_terms)

    def solve_with(self, peer: str) -> Any:
        lengths_m, shared = [0, *self.lengths_m], {"er_est": 1, "switch_terms": self.switch_terms}
        if peer == "NIST":
            solver = NISTMultilineTRL([self.thru, self.reflect, *self.lines], [-1], lengths_m, **shared)
        else:
            lines = [self.thru, *self.lines]
            solver = TUGMultilineTRL(lines, lengths_m, reflect_meas=[self.reflect], reflect_est=[-1], **shared)
        solver.run()
        return solver


def read(path: Path, dataset: str = "s") -> skrf.Network:
    with h5py.File(path, "r") as file:
        return skrf.Network(frequency=skrf.Frequency.from_f(file["frequency_hz"][:], unit="Hz"), s=file[dataset][:])


def read_kit(sweeps: Path) -> Kit:
    thru, reflect, *lines = (read(sweeps / f"{name}.h5") for name in ("thru", "reflect", "line_1", "line_2"))
    forward, reverse = (read(sweeps / "thru.h5", f"switch_{way}") for way in ("forward", "reverse"))
    return Kit(thru, reflect, lines, (forward, reverse))


def correct_run(sweeps: Path, out: Path, solver: str, clock: Callable[[], float]) -> dict[str, float]:
    """Writes the datasets that cryocal writes for each realization. Returns the seconds that each part took."""
    times_s, last_s = dict.fromkeys(("solve", "S", "Z"), 0.0), clock()

    def lap(part: str) -> None:
        nonlocal last_s
        times_s[part] += (now_s := clock()) - last_s
        last_s = now_s

    calibration = read_kit(sweeps).solve_with(solver)
    lap("solve")
    corrected = {path.name: calibration.apply_cal(read(path)).s for path in sorted(sweeps.glob("realization_*.h5"))}
    standard = np.max([np.linalg.norm(s, axis=1) for s in corrected.values()], axis=0)
    for name, calibrated in corrected.items():
        with h5py.File(out / name, "w") as file:
            file["frequency_hz"] = calibration.frequency.f
            for stage, s in (("calibrated", calibrated), ("pseudo_open", calibrated / standard[:, None, :])):
                file[f"s_{stage}"] = s.astype(np.complex64)
                lap("S")
                file[f"z_{stage}_ohm"] = (50 * np.linalg.solve(np.eye(2) - s, np.eye(2) + s)).astype(np.complex64)
                lap("Z")
    return times_s
