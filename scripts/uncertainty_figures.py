"""Print the figures in docs/uncertainty.md: how often the stated intervals hold the simulator's truth.

Run it with the project's environment, and CRYOCAL_TEST_DATA set for the real kits. The truth is the device alone,
between its own terminals and at 50 Ω, so every flaw of its way and of the standards counts as an error.
"""

import argparse
import os
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import tomlkit

from cryocal.analysis.opening import open_run
from cryocal.analysis.resonator_run import ResonatorRun
from cryocal.analysis.run import Run
from cryocal.analysis.warm import warm_standards
from cryocal.arrays import Complexes, Mask, Reals
from cryocal.calibration.uncertainty import Uncertainty
from cryocal.config.examples import example_text
from cryocal.config.load import parse_config
from cryocal.engine.run import Job, carry_out
from cryocal.files.output import write_touchstone
from cryocal.sim import circuits
from cryocal.sim.cavity import LIGHT_M_PER_S
from cryocal.sim.cryostat import Cryostat
from cryocal.sim.rf_paths import RfPaths
from cryocal.units import Z_95
from cryocal.wiring import Wiring
from uncertainty_kits import real_kits

LEVELS = (0.6827, 0.95)
BENCHES = ("cavity", "cavity, one line", "resonator", "resonator, eight-term")

Simulated = tuple[Run | ResonatorRun, Cryostat]
Spoil = Callable[[RfPaths], None]
Shares = dict[str, list[list[float]]]
"""By quantity, for each seed: the shares within the 68% and 95% intervals, the rms error and the rms stated."""


def _settings(bench: str, seed: int, folder: Path, *, imperfect: bool) -> dict[str, Any]:
    settings = tomlkit.parse(example_text(f"{bench.partition(',')[0]}-quick")).unwrap()
    settings["simulator"] |= {"seed": seed, "imperfections": imperfect}
    experiment, standards = settings["experiment"], settings["bench"]["standards"]
    if bench.startswith("cavity"):
        experiment["realizations"]["count"], experiment["sweep"]["points"] = 1, 1001
        del standards["lines"][1 if "one line" in bench else 2 :]
        return settings
    if "adaptive" not in bench:
        experiment.pop("adaptive", None)
    fr_hz = np.random.default_rng(seed).uniform(4.5e9, 5.5e9)
    settings["simulator"]["resonances"] = [f"{fr_hz:.0f} Hz"]
    experiment["sweep"] |= {"start": f"{fr_hz - 9e6:.0f} Hz", "stop": f"{fr_hz + 11e6:.0f} Hz", "points": 401}
    if "eight-term" in bench:  # defined as drawn on paper, so that their own flaws count too
        experiment["calibration"], grid_hz = "eight-term", np.linspace(4e9, 6e9, 201)
        short = np.full(len(grid_hz), -1 + 0j)
        for name, table, s in (
            ("thru", standards["thru"], circuits.line(grid_hz, 0.0)),
            ("reflect", standards["reflect"], circuits.ends(short, short)),
            ("line", standards["lines"][0], circuits.line(grid_hz, 12.5e-3 / LIGHT_M_PER_S)),
        ):
            write_touchstone(folder / f"{name}.s2p", grid_hz, s, [])
            table["warm"] = f"{name}.s2p"
    return settings


def simulate(bench: str, seed: int, folder: Path, *, imperfect: bool, spoil: Spoil | None = None) -> Simulated:
    """A run that is in `folder` already is used again."""
    folder.mkdir(parents=True, exist_ok=True)
    text = tomlkit.dumps(_settings(bench, seed, folder, imperfect=imperfect))
    wiring = Wiring(config := parse_config(text, bench))
    assert wiring.simulator is not None
    if spoil is not None:
        spoil(wiring.simulator.cryostat.paths)
    if not (folder / "run").exists():
        job = Job(config, text, True, warm_standards(config, folder))
        carry_out(job, folder / "run", wiring.bench("figures"), wiring.clock)
    run = open_run(folder / "run")
    assert isinstance(run, Run | ResonatorRun)
    return run, wiring.simulator.cryostat


def held(found: Uncertainty, truth: Complexes, elements: Mask) -> list[float]:
    counted = np.isfinite(found.err) & elements
    error = np.abs(found.s - truth)[counted]
    shares = [float(np.mean(error <= found.radius(level)[counted])) for level in LEVELS]
    return [*shares, _rms(error), _rms(found.err[counted])]


def _held_loss(error: Reals, err: Reals) -> list[float]:
    return [float(np.mean(np.abs(error) <= z * err)) for z in (1, Z_95)] + [_rms(error), _rms(err)]


def _rms(values: Reals) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def _of_elements(label: str, found: Uncertainty, truth: Complexes) -> Iterator[tuple[str, list[float]]]:
    yield f"{label}S11, S22", held(found, truth, np.eye(2, dtype=bool))
    yield f"{label}S21, S12", held(found, truth, ~np.eye(2, dtype=bool))


def shares_of(run: Run | ResonatorRun, cryostat: Cryostat) -> Iterator[tuple[str, list[float]]]:
    if isinstance(run, Run):
        found = run.uncertainty(name := run.realization_names[0])
        yield from _of_elements("", found, cryostat.cavity.s(found.frequency_hz, run.sweep(name).metadata["angle_deg"]))
        return
    (sweep,), (chip, *_), temperature_k = run.resonators.values(), cryostat.chips.values(), cryostat.base_temperature_k
    powers_w = [10 ** ((point.power_dbm - cryostat.paths.input_attenuation_db) / 10 - 3) for point in sweep.points]
    for label, index in (("highest power, ", 0), ("lowest power, ", -1)):
        found = run.uncertainty(sweep.points[index].name)
        yield from _of_elements(label, found, chip.s(found.frequency_hz, powers_w[index], temperature_k))

    # Relative to the true loss, so that the rms is that of Qi too.
    losses = np.array([chip.resonators[0].loss(power_w, temperature_k) for power_w in powers_w])
    fits = [point.fit for point in sweep.points]
    erms = [fit.erm for fit in fits if fit.erm is not None]
    error = np.array([fit.loss for fit in fits]) / losses - 1
    total, noise = (
        np.array([getattr(fit, key) for fit in fits]) / losses for key in ("loss_err", "loss_err_statistical")
    )
    yield "ERM Qi", _held_loss(error, total)
    yield "ERM Qi, statistical bar alone", _held_loss(error, noise)
    yield "ERM Qi, without the hanger's help", _held_loss(error, np.hypot(noise, erms[0].loss_err_standards / losses))
    loss, err = np.array([(erm.hanger.loss, erm.hanger.loss_err) for erm in erms]).T / losses
    yield "hanger Qi", _held_loss(loss - 1, err)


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
            f"rms error {_rms(values[:, 2]):.2g}, stated {_rms(values[:, 3]):.2g}"
        )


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
