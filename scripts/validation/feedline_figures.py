"""Resonator runs against the simulator's truth: the search, the intervals of Qi and Qc, and repeats."""

import argparse
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import tomlkit

from cryocal import open_run
from cryocal.app.configuration import parse_config
from cryocal.app.truth import RunTruth
from cryocal.app.wiring import Wiring
from cryocal.config.examples import example_text
from cryocal.engine.run import Job, start_run
from cryocal.experiments.registry import experiment_of
from cryocal.experiments.resonator.run import ResonatorRun
from cryocal.sweep import time_s
from cryocal.units import Z_95

_LARGEST_OFFSET_HZ = 100e6


def example(name: str, seed: int) -> dict[str, Any]:
    document: dict[str, Any] = tomlkit.parse(example_text(name)).unwrap()
    document["simulator"]["seed"] = seed
    return document


@contextmanager
def measured(document: dict[str, Any]) -> Iterator[tuple[ResonatorRun, list[float]]]:
    """Yield the run, and the time of each pulse."""
    text = tomlkit.dumps(document)
    wiring, pulses_s = Wiring(config := parse_config(text, "validation")), list[float]()
    assert wiring.simulator is not None

    def note_pulse(event: Any) -> None:
        if event["event"] == "pulse":
            pulses_s.append(wiring.clock.now())

    wiring.simulator.events.listeners.append(note_pulse)
    with tempfile.TemporaryDirectory() as scratch:
        start_run(Job(experiment_of(config), text, True), Path(scratch), wiring.bench("validation"), wiring.clock)
        yield open_run(Path(scratch)), pulses_s


def pulls_of(run: ResonatorRun, truth: RunTruth, *, repeats: bool = False) -> list[tuple[float, float]]:
    """Return how many error bars each Qi and Qc lies from the truth. A failed fit is infinitely far."""
    pulls = []
    for true in truth.summary["resonators"]:
        sweeps = run.repeats[true["name"]].values() if repeats else [run.resonators[true["name"]]]
        fits = [point.fit for sweep in sweeps for point in sweep.points]
        for fit, known in zip(fits, true["repeats" if repeats else "points"], strict=True):
            if fit.ok and known["qi"]:
                pulls.append(((fit.qi - known["qi"]) / fit.qi_err, (fit.qc - known["qc"]) / fit.qc_err))
            else:
                pulls.append((np.inf, np.inf))
    return pulls


def intervals_text(pulls: list[tuple[float, float]]) -> str:
    qi, qc = np.mean(np.abs(pulls) < Z_95, axis=0)
    return f"of {len(pulls)} intervals, {qi:.1%} hold for Qi and {qc:.1%} for Qc"


def finding(name: str, seeds: range) -> None:
    """On `feedline`, every second chip has each resonance drawn within 100 MHz of its design."""
    pulls, counts, precise = [], np.zeros(3, int), list[bool]()
    for seed in seeds:
        document = example(name, seed)
        if name != "feedline":  # Qc comes from the highest power
            document["experiment"]["power_sweep"] |= {"lowest": "-73 dBm", "step": "100 dB"}
        if name == "feedline" and seed % 2 == 0:
            design_hz = np.array(parse_config(tomlkit.dumps(document), name).experiment.chips[0].resonances_hz)  # type: ignore[attr-defined]
            offsets_hz = np.random.default_rng(seed).uniform(-1, 1, len(design_hz)) * _LARGEST_OFFSET_HZ
            document["simulator"]["resonances"] = [f"{hz:.0f} Hz" for hz in design_hz + offsets_hz]
        with measured(document) as (run, _):
            truth, found_hz = RunTruth(run.path), np.array([each.fr_hz for each in run.resonators.values()])
            is_same = np.abs(found_hz[:, None] - truth.summary["devices"][0]["resonances_hz"]) < 20e3
            counts += is_same.shape[1], is_same.any(axis=0).sum(), len(found_hz) - is_same.any(axis=0).sum()
            pulls += pulls_of(run, truth)
            asked = run.settings.adaptive.qi_error if run.settings.adaptive else None
            fits = [sweep.points[-1].fit for sweep in run.resonators.values()]
            precise += [fit.qi_err / fit.qi <= (asked or np.inf) for fit in fits]
        print(
            f"seed {seed}: so far {counts[1]} of {counts[0]} found, {counts[2]} invented; {intervals_text(pulls)}",
            flush=True,
        )
    print(f"{name}, {len(seeds)} seeds: {counts[1]} of {counts[0]} resonators found, {counts[2]} invented")
    print(f"  {intervals_text(pulls)}; {np.mean(precise):.0%} reach the precision at the lowest power")


def series(seeds: range) -> None:
    """One resonator behind the switches of `resonator-quick`, every hour for 12 hours. Odd seeds use TRL."""
    pulls, late, hours = [], 0, []
    for seed in seeds:
        document = example("resonator-quick", seed)
        experiment = document["experiment"]
        experiment["chips"][0]["resonances"] = document["simulator"]["resonances"] = ["5 GHz"]
        experiment["power_sweep"] |= {"lowest": "-73 dBm", "step": "100 dB"}
        experiment["repeats"] = {"duration": "12 h", "interval": "1 h", "powers": ["-73 dBm"]}
        experiment["calibration"] = "trl" if seed % 2 else "none"
        with measured(document) as (run, pulses_s):
            times_s = [time_s(run.time_of(name)) for name in run.sweep_names if run.planned[name].role == "power"]
            late += sum(pulse_s > times_s[0] for pulse_s in pulses_s)
            hours.append((times_s[-1] - times_s[0]) / 3600)
            pulls += pulls_of(run, RunTruth(run.path), repeats=True)
    print(
        f"Repeats over {min(hours):.2f} to {max(hours):.2f} h, {len(seeds)} seeds: {late} pulses after the first began"
    )
    print(f"  {intervals_text(pulls)}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["feedline", "resonator-quick", "repeats"])
    parser.add_argument("--seeds", type=int, default=20)
    arguments = parser.parse_args()
    seeds = range(1, arguments.seeds + 1)
    if arguments.what == "repeats":
        series(seeds)
    else:
        finding(arguments.what, seeds)


if __name__ == "__main__":
    main()
