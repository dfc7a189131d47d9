"""Print the figures in docs/validation.md: how often the stated intervals hold the simulator's truth.

Run it with the project's environment, and CRYOCAL_TEST_DATA set for the real kits. The truth is the device alone,
between its own terminals and at 50 Ω, so every flaw of its way and of the standards counts as an error.
"""

import argparse
import os
import tempfile
import warnings
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

import numpy as np

import cryocal
import tests_on_path  # noqa: F401
from cryocal.sim.rf_paths import RfPaths
from support.coverage import Simulated, rms, shares_of, simulate
from support.real_kits import held_back, kits

BENCHES = ("cavity", "cavity, one line", "resonator", "resonator, eight-term")

Shares = dict[str, list[list[float]]]
"""By quantity, for each seed: the shares within the 68% and 95% intervals, the rms error and the rms stated."""


def _lines_of_51_ohm(paths: RfPaths) -> None:
    paths._standard_flaws[2:4, 1] = 1


def _reflect_longer_at_one_port(paths: RfPaths) -> None:
    paths._standard_flaws[1] = 2.5, -2.5  # in units of 20 µm


def _poor_way_to_the_device(paths: RfPaths) -> None:
    paths.cables.flaws[:, 4] *= 3


def unseen(folder: Path, seeds: range) -> None:
    """What the standards cannot show on the cavity bench, and what a rough estimate costs with one line."""
    for title, spoil, imperfect in (
        ("noise, and both lines of 51 Ω", _lines_of_51_ohm, False),
        ("noise, and a reflect 0.1 mm longer at port 1", _reflect_longer_at_one_port, False),
        ("as shipped, and three times the flaws in the device's cables", _poor_way_to_the_device, True),
    ):
        own = seeds if imperfect else seeds[:1]
        show(title, (simulate("cavity", n, folder / f"{title} {n}", imperfect=imperfect, spoil=spoil) for n in own))

    def misstated(seed: int) -> Simulated:
        run, cryostat = simulate("resonator", seed, folder / f"resonator True {seed}", imperfect=True)
        run.manifest["settings"]["bench"]["standards"]["eps_eff"] = 1.1
        return run, cryostat

    show("resonator, with the permittivity stated 10% high", map(misstated, seeds))


def show(title: str, runs: Iterable[Simulated]) -> None:
    shares: Shares = defaultdict(list)
    for run in runs:
        for name, row in shares_of(*run):
            shares[name].append(row)
    print(f"{title}; seeds: {max(map(len, shares.values()))}")
    for name, rows in shares.items():
        values = np.array(rows)
        means, errs = values.mean(axis=0), values.std(axis=0) / np.sqrt(len(values))
        print(
            f"  {name}: {means[0]:.1%} ± {errs[0]:.1%} and {means[1]:.1%} ± {errs[1]:.1%} hold; "
            f"rms error {rms(values[:, 2]):.2g}, stated {rms(values[:, 3]):.2g}"
        )


def real_kits(folder: Path) -> None:
    warnings.simplefilter("ignore", cryocal.CalibrationWarning)
    for name, (kit, device) in kits(folder).items():
        radius = cryocal.solve_trl(**kit).uncertainty(device).radius()
        print(f"{name}: the stepped line's 95% radius is {np.nanmedian(radius):.2g} in the median")
        for kept in (len(kit["lines"]) - 1, 2, 1):
            within = np.concatenate(list(held_back(kit, kept)), axis=1) <= 1
            for label, columns in (("S11, S22", [0, 1]), ("S21, S12", [1, 0])):
                low, high = within[:, :, [0, 1], columns].mean(axis=(1, 2))
                print(f"  from {kept} of the lines, {label}: {low:.1%} and {high:.1%} hold")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs=2, default=(1, 200), metavar=("FIRST", "LAST"))
    parser.add_argument("--bench", choices=BENCHES, action="append")
    parser.add_argument("--keep", type=Path, help="a folder that keeps the simulated runs for the next time")
    arguments = parser.parse_args()
    first, last = arguments.seeds
    with tempfile.TemporaryDirectory() as scratch:
        folder, seeds = Path(arguments.keep or scratch), range(first, last + 1)
        for bench in arguments.bench or BENCHES:
            # Noise is drawn afresh at every point, so fewer seeds do.
            for imperfect, own in ((True, seeds), (False, seeds[::4])):
                runs = (simulate(bench, n, folder / f"{bench} {imperfect} {n}", imperfect=imperfect) for n in own)
                show(f"{bench}, {'as shipped' if imperfect else 'noise alone'}", runs)
        if not arguments.bench:
            unseen(folder, seeds[::4])
    if data := os.environ.get("CRYOCAL_TEST_DATA"):
        real_kits(Path(data, "trl"))


if __name__ == "__main__":
    main()
