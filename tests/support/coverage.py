"""Simulated runs, and how often their stated intervals hold the simulator's truth."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import tomlkit

from cryocal.app.configuration import Setup, parse_config
from cryocal.app.opening import open_run
from cryocal.app.wiring import Wiring
from cryocal.arrays import Complexes, Mask, Reals
from cryocal.calibration.uncertainty import Uncertainty
from cryocal.config.examples import example_text
from cryocal.engine.run import Job, start_run
from cryocal.experiments.cavity.run import CavityRun
from cryocal.experiments.registry import experiment_of
from cryocal.experiments.resonator.run import ResonatorRun
from cryocal.files.output import write_touchstone
from cryocal.sim import circuits
from cryocal.sim.cavity import LIGHT_M_PER_S
from cryocal.sim.cryostat import Cryostat
from cryocal.sim.rf_paths import RfPaths
from cryocal.units import Z_95

LEVELS = (0.6827, 0.95)

Simulated = tuple[CavityRun | ResonatorRun, Cryostat]
Spoil = Callable[[RfPaths], None]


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
        job = Job(experiment_of(config), text, True, Setup(config, text, "test", folder).definitions())
        start_run(job, folder / "run", wiring.bench("figures"), wiring.clock)
    run = open_run(folder / "run")
    assert isinstance(run, CavityRun | ResonatorRun)
    return run, wiring.simulator.cryostat


def held(found: Uncertainty, truth: Complexes, elements: Mask) -> list[float]:
    counted = np.isfinite(found.err) & elements
    error = np.abs(found.s - truth)[counted]
    shares = [float(np.mean(error <= found.radius(level)[counted])) for level in LEVELS]
    return [*shares, rms(error), rms(found.err[counted])]


def _held_loss(error: Reals, err: Reals) -> list[float]:
    return [float(np.mean(np.abs(error) <= z * err)) for z in (1, Z_95)] + [rms(error), rms(err)]


def rms(values: Reals) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def _of_elements(label: str, found: Uncertainty, truth: Complexes) -> Iterator[tuple[str, list[float]]]:
    yield f"{label}S11, S22", held(found, truth, np.eye(2, dtype=bool))
    yield f"{label}S21, S12", held(found, truth, ~np.eye(2, dtype=bool))


def shares_of(run: CavityRun | ResonatorRun, cryostat: Cryostat) -> Iterator[tuple[str, list[float]]]:
    if isinstance(run, CavityRun):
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
