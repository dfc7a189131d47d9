"""The figures of docs/validation.md: the cooldown example over seeds, against the simulator's model.

python scripts/validation/cooldown_figures.py [--seeds 20]
"""

import argparse
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import tomlkit

from cryocal import open_run
from cryocal.app.configuration import parse_config
from cryocal.app.wiring import Wiring
from cryocal.config.examples import example_text
from cryocal.config.root import Config
from cryocal.engine.run import Job, start_run
from cryocal.experiments.registry import experiment_of, plan_of
from cryocal.experiments.resonator.run import ResonatorRun
from cryocal.plans.cost import cost_of
from cryocal.sim.simulator import Simulator
from cryocal.units import Z_95


def _run(table: dict[str, Any], out: Path) -> tuple[Config, Simulator, float]:
    config = parse_config(text := tomlkit.dumps(table), "the example")
    wiring = Wiring(config)
    began_s = wiring.clock.now()
    start_run(Job(experiment_of(config), text, simulated=True), out, wiring.bench("figures"), wiring.clock)
    assert wiring.simulator is not None
    return config, wiring.simulator, wiring.clock.now() - began_s


def against_the_model(seeds: int, scratch: Path) -> None:
    held, errors, misses_hz, shifts_hz, violations, failed = [], [], [], [], 0, 0
    for seed in range(1, seeds + 1):
        table: dict[str, Any] = tomlkit.parse(example_text("cooldown")).unwrap()
        table["simulator"]["seed"] = seed
        _, simulator, _ = _run(table, out := scratch / str(seed))
        violations += len(simulator.events.violations)
        first_hz: dict[float, float] = {}
        for condition in open_run(out).conditions:
            run = condition.open()
            assert isinstance(run, ResonatorRun)
            for truth in simulator.cryostat.chips[4].resonators:
                found = min(run.resonators.values(), key=lambda each: abs(each.fr_hz - truth.fr_hz))
                for point in found.points:
                    if not point.fit.ok:
                        failed += 1
                        continue
                    metadata = run.sweep(point.name).metadata
                    at_chip_dbm = metadata["settings"]["power_dbm"] - simulator.cryostat.paths.input_attenuation_db
                    loss = truth.loss(1e-3 * 10 ** (at_chip_dbm / 10), metadata["temperature_k"])
                    held.append(abs(point.fit.loss - loss) < Z_95 * point.fit.loss_err)
                    errors.append(abs(point.fit.qi * loss - 1))
                true_hz = truth.frequency_hz(run.sweep(found.points[0].name).metadata["temperature_k"])
                off_hz = found.points[0].fit.fr_hz - true_hz
                if truth.fr_hz in first_hz:
                    shifts_hz.append(abs(true_hz - truth.fr_hz))
                    misses_hz.append((abs(off_hz), abs(off_hz - first_hz[truth.fr_hz])))
                first_hz.setdefault(truth.fr_hz, off_hz)
    print(f"{len(held)} fits, {failed} failed, {violations} violations.")
    print(f"Qi: off by {np.median(errors):.1%} in the median; {np.mean(held):.1%} of 95% intervals hold.")
    worst_hz = np.max(misses_hz, axis=0)
    print(f"fr: within {worst_hz[0]:.0f} Hz. Its shift, of up to {max(shifts_hz):.0f} Hz: within {worst_hz[1]:.1f} Hz.")


def against_the_plan(scratch: Path) -> None:
    for recover_by in ("time", "thermometer"):
        table: dict[str, Any] = tomlkit.parse(example_text("cooldown")).unwrap()
        del table["simulator"]["start_temperature"]
        table["fridge"]["recover_by"] = recover_by
        config, _, took_s = _run(table, scratch / recover_by)
        planned_s = cost_of(plan_of(config).steps, config).duration_s
        print(f"Cold at the start, recovery by {recover_by}: the plan is {planned_s / took_s - 1:+.1%} off.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seeds", type=int, default=20)
    with tempfile.TemporaryDirectory() as scratch:
        against_the_model(parser.parse_args().seeds, Path(scratch))
        against_the_plan(Path(scratch))


if __name__ == "__main__":
    main()
