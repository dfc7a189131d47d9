"""Print the figures in docs/validation.md. Usage: check_figures.py [SEEDS [BENCH ...]], in the project's environment.

For each seed one simulated bench lives through a run and all the checks, so noise and gain scatter are never replayed.
"""

import contextlib
import dataclasses
import functools
import sys
import tempfile
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyvisa
import tomlkit

from cryocal.app.check_baseline import baseline_of, check_against, probes_for
from cryocal.app.configuration import parse_config
from cryocal.app.opening import stored_experiment
from cryocal.arrays import two_port
from cryocal.bench.holding import Access, hold_bench, visit_bench
from cryocal.bench.restoring import returning
from cryocal.check.result import Check
from cryocal.config.examples import example_text
from cryocal.config.root import Config
from cryocal.config.simulator import FaultConfig
from cryocal.engine.recorder import Recorder, Watcher
from cryocal.engine.run import Job, start_run
from cryocal.experiments.registry import experiment_of
from cryocal.runs.references import calibrations_in
from cryocal.sim.faults import Faults
from cryocal.sim.simulator import Simulator
from cryocal.sim.visa import resource_manager
from cryocal.store.folder import RunFolder
from cryocal.sweep import Sweep

BENCHES = ("cavity", "resonator", "eight-term")


def settings(bench: str, seed: int, *, power_dbm: float | None = None, hurried: bool = False) -> Config:
    """The quick example, with one realization. `hurried` makes the noise large and leaves the range as it is."""
    table: dict[str, Any] = tomlkit.parse(example_text(f"{bench.replace('eight-term', 'resonator')}-quick")).unwrap()
    table["simulator"]["seed"], experiment = seed, table["experiment"]
    if bench == "cavity":
        del experiment["realizations"]
        experiment["sweep"] |= {"power": f"{power_dbm} dBm"} if power_dbm else {}
        experiment["sweep"] |= {"power": "-25 dBm", "if_bandwidth": "40 kHz"} if hurried else {}
    else:
        experiment["power_sweep"]["step"] = "35 dB"  # the same three ranges, and fewer sweeps of the chip
        experiment["power_sweep"] |= {"highest": f"{power_dbm} dBm"} if power_dbm else {}
        experiment["power_sweep"] |= {"highest": "-78 dBm", "max_averages": 1} if hurried else {}
        if hurried:
            experiment.pop("adaptive", None)  # which would average the noise away
    if bench == "eight-term":
        table["simulator"]["resonances"] = [f"{4.6 + 0.008 * (seed % 100):.3f} GHz"]  # its solver is slow
        experiment["calibration"], standards = bench, table["bench"]["standards"]
        for standard in (standards["thru"], standards["reflect"], *standards["lines"]):
            standard["warm"] = "ideal"
    return parse_config(tomlkit.dumps(table), bench)


def ideal_standards() -> dict[str, Sweep]:
    frequency_hz = np.linspace(4e9, 8e9, 401)
    one = np.ones(len(frequency_hz), complex)
    line = np.exp(-2j * np.pi * frequency_hz * 12.5e-3 / 299_792_458)
    parts = {"thru": (0 * one, one), "reflect": (-one, 0 * one), "line_1": (0 * one, line)}
    return {
        name: Sweep(frequency_hz, two_port(back, on, on, back), metadata={"file": "ideal"})
        for name, (back, on) in parts.items()
    }


def step_k(simulator: Simulator, run: RunFolder, change: float) -> float:
    """The warming that moves an S of magnitude 1 by `change` where it moves most, by the simulator's own waves."""
    cryostat = simulator.cryostat
    top_hz = np.array([max(each.sweep.stop_hz for each in calibrations_in(run, stored_experiment(run).config)[0])])
    cold = dataclasses.replace(cryostat.conditions(simulator.clock.now()), ways=(1, 1))
    warm = dataclasses.replace(cold, temperature_k=cold.temperature_k + 0.1)
    return float(0.1 * change / abs(cryostat.waves(top_hz, warm)[0, 3, 0] / cryostat.waves(top_hz, cold)[0, 3, 0] - 1))


def cases(bench: str, seed: int, scratch: Path) -> Iterator[tuple[str, Check]]:
    config = settings(bench, seed)
    simulator = Simulator(config)
    cryostat, clock = simulator.cryostat, simulator.clock
    with contextlib.closing(resource_manager(simulator)) as manager:
        opener = functools.partial(pyvisa.ResourceManager, manager.visalib)
        access = Access(opener, clock, scratch, scratch, False, simulator.by_hand)
        job = Job(experiment_of(config), "", True, ideal_standards() if bench == "eight-term" else {})
        run = start_run(job, scratch / "run", hold_bench(config, access, "figures"), clock)

        def check(config: Config, on: str | None = None) -> Check:
            with visit_bench(config, access, "figures") as held:
                if on is not None:
                    held.select(on)
                earlier, recorder = baseline_of(experiment_of(config), run), Recorder(clock, Watcher())
                probes = probes_for(earlier, held, recorder)
                with returning(held):
                    return check_against(earlier, probes, held, recorder)

        def stick(port: int | None) -> None:
            cryostat.faults = Faults([FaultConfig(kind="stuck_switch", port=port)], clock, simulator.events, seed)

        yield "unchanged", check(config)
        base_k = cryostat.base_temperature_k
        cryostat.base_temperature_k += step_k(simulator, run, 2 * config.check.limit)
        yield "temperature step", check(config)
        yield "temperature step, in much noise", check(settings(bench, seed, hurried=True))
        cryostat.base_temperature_k = base_k
        yield "attenuator range", check(settings(bench, seed, power_dbm=-30 if bench == "cavity" else -20))
        stick(port := (1, 2, None)[seed % 3])
        yield "switch stuck", check(config)
        stick(port)
        yield "switch stuck on an earlier move to the thru", check(config, on="thru")
        yield "unchanged, on the thru", check(config, on="thru")
    assert not simulator.events.violations


def main() -> None:
    seeds = range(1, 1 + int(sys.argv[1] if sys.argv[1:] else 100))
    for bench in sys.argv[2:] or BENCHES:
        causes: dict[str, Counter[str]] = defaultdict(Counter)
        drifts: dict[str, list[float]] = defaultdict(list)
        for seed in seeds:
            with tempfile.TemporaryDirectory() as scratch:
                for case, check in cases(bench, seed, Path(scratch)):
                    causes[case][check.cause or "good"] += 1
                    drifts[case].append(check.drift)
        print(f"{bench}, seeds {seeds[0]} to {seeds[-1]}")
        for case, found in causes.items():
            spread = f"drift {min(drifts[case]):.2g} to {max(drifts[case]):.2g}"
            print(f"  {case}: {found['good']} good; {spread}; {dict(found)}", flush=True)


if __name__ == "__main__":
    main()
