"""Adaptive sweeps against usual practice, in simulated instrument time, for equal real error in Qi at one photon.

Both run through the drivers on the same simulated bench, with its noise and imperfections, and are judged against its
truth. Usual practice is given every fair advantage: its even grid is centred on the true line, it is charged for one
source direction and no high-power sweep, and its free fit is cryocal's own, which reaches the Cramér-Rao bound.
"""

import argparse
import math
import tempfile
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import tomlkit

import cryocal
from cryocal import open_run
from cryocal.app.configuration import parse_config
from cryocal.app.wiring import Wiring
from cryocal.config.examples import example_text
from cryocal.engine.recorder import Watcher
from cryocal.engine.run import Job, start_run
from cryocal.experiments.registry import experiment_of
from cryocal.plans.steps import Locate, Measure, Plan
from cryocal.resonators.result import ResonatorFit
from cryocal.units import Z_95

ONE_PHOTON_DBM = -73
RECOVERY_S = 900.0
RESONATORS = 8
BASELINE_LINEWIDTHS = (10, 4)

_BASELINE_POINTS = 401
_BASELINE_BANDWIDTH_HZ = 30
_BASELINE_REPEATS = 2


@dataclass
class Tally:
    errors: list[float] = field(default_factory=list)
    """Of 1/Qi from the truth, relative."""
    bars: list[float] = field(default_factory=list)
    durations_s: list[float] = field(default_factory=list)
    """For one resonator."""
    others_s: list[float] = field(default_factory=list)
    """The rest of a run: switching, thermal recovery, finding the resonances and any calibration."""

    def add(self, fit: ResonatorFit, loss: float, duration_s: float) -> None:
        self.errors.append(fit.loss / loss - 1)
        self.bars.append(fit.loss_err / loss)
        self.durations_s.append(duration_s)

    @property
    def rms(self) -> float:
        return float(np.sqrt(np.mean(np.square(self.errors))))

    @property
    def held(self) -> float:
        return float(np.mean(np.abs(self.errors) < Z_95 * np.array(self.bars)))

    def duration_s(self, rms: float | None = None) -> float:
        """With another error, as averaging would give it."""
        return float(np.mean(self.durations_s)) * (self.rms / (rms or self.rms)) ** 2

    def __str__(self) -> str:
        return (
            f"{self.duration_s():.1f} s; rms error {self.rms:.3%}, mean error bar {np.mean(self.bars):.3%}, "
            f"bias {np.mean(self.errors):+.3%} ± {self.rms / math.sqrt(len(self.errors)):.3%}; "
            f"{self.held:.1%} of {len(self.errors)} intervals hold"
        )


def config_text(seed: int, qi_error: float, resonators: int, example: str, *, fastest: bool) -> str:
    """An example, with its highest power and then one photon. `fastest` takes the strategy that `plan` names."""
    document = tomlkit.parse(example_text(example)).unwrap()
    experiment, resonances = document["experiment"], [f"{mhz:.0f} MHz" for mhz in np.linspace(4600, 5400, resonators)]
    if example != "feedline":
        experiment["chips"][0]["resonances"] = document["simulator"]["resonances"] = resonances
        experiment["search"]["window"] = "200 kHz"
    experiment["power_sweep"] |= {"lowest": f"{ONE_PHOTON_DBM} dBm", "step": "100 dB"}
    experiment["adaptive"] |= {"qi_error": qi_error, "time_limit": "10 h"}
    document["simulator"]["seed"] = seed
    if fastest:
        planned = experiment_of(parse_config(tomlkit.dumps(document), "benchmark"))
        named = planned.forecast(planned.whole_plan()).keys["strategies"][0]
        assert named["adaptive"]
        experiment["calibration"] = named["calibration"]
    return tomlkit.dumps(document)


def one_seed(text: str, adaptive: Tally, baselines: dict[int, Tally]) -> list[float]:
    """Returns the photon numbers."""
    wiring, began = Wiring(config := parse_config(text, "benchmark")), list[tuple[object, float]]()
    assert wiring.simulator is not None
    cryostat, clock = wiring.simulator.cryostat, wiring.clock

    def on_step(index: int, plan: Plan) -> None:
        began.append((plan.steps[index], clock.now()))

    with tempfile.TemporaryDirectory() as scratch:
        run = open_run(
            start_run(
                Job(experiment_of(config), text, True),
                Path(scratch),
                wiring.bench("benchmark"),
                clock,
                Watcher(on_step),
            ).path
        )
        resonators = run.resonators
    times_s = [time_s for _, time_s in began]
    steps = list(zip([step for step, _ in began], np.diff(times_s).tolist(), strict=False))
    own_s = {
        name: sum(s for step, s in steps if isinstance(step, Measure) and step.resonator == name) for name in resonators
    }
    recovery_s = 0.0 if config.bench.switches else RECOVERY_S  # with a switch, the run has waited for it
    adaptive.others_s.append(recovery_s + times_s[-1] - times_s[0] - sum(own_s.values()))
    finding_s = recovery_s + max(time_s for step, time_s in began if isinstance(step, Locate)) - times_s[0]

    power_w = 10 ** ((ONE_PHOTON_DBM - cryostat.paths.input_attenuation_db) / 10 - 3)
    chip = cryostat.chips[cryostat.devices.ways[device := config.bench.devices[0].name]]
    with wiring.bench("benchmark") as bench:
        bench.select(device)
        for truth, (name, sweep) in zip(chip.resonators, resonators.items(), strict=True):
            loss, fit = truth.loss(power_w, cryostat.base_temperature_k), sweep.points[-1].fit
            adaptive.add(fit, loss, own_s[name])
            for linewidths, tally in baselines.items():
                half_hz = linewidths / 2 * truth.fr_hz * (loss + 1 / truth.qc)
                start, stop = (f"{truth.fr_hz + side * half_hz:.0f} Hz" for side in (-1, 1))
                averages = max(round(3 * own_s[name] * _BASELINE_BANDWIDTH_HZ / _BASELINE_POINTS), 1)
                for repeat in range(1 + _BASELINE_REPEATS):
                    taken = bench.measure(
                        start=start,
                        stop=stop,
                        points=_BASELINE_POINTS,
                        power=f"{ONE_PHOTON_DBM} dBm",
                        if_bandwidth=f"{_BASELINE_BANDWIDTH_HZ} Hz",
                        averages=averages,
                    )
                    usual = cryocal.fit_resonator(taken.frequency_hz, taken.s[:, 1, 0])
                    if repeat:
                        tally.add(
                            usual, loss, taken.metadata["duration_s"] / len({name[-1] for name in taken.parameters})
                        )
                    else:  # a short trial, not charged for, to find the averages that give the same error bar
                        averages = max(round(averages * (usual.loss_err / fit.loss_err) ** 2), 1)
    for tally in baselines.values():
        tally.others_s.append(finding_s)
    return [sweep.points[-1].photons for sweep in resonators.values()]


def benchmark(
    seeds: int,
    qi_error: float,
    resonators: int = RESONATORS,
    example: str = "resonator-quick",
    *,
    fastest: bool = False,
) -> tuple[Tally, dict[int, Tally], list[float]]:
    adaptive, baselines, photons = Tally(), {linewidths: Tally() for linewidths in BASELINE_LINEWIDTHS}, []
    for seed in range(1, seeds + 1):
        photons += one_seed(config_text(seed, qi_error, resonators, example, fastest=fastest), adaptive, baselines)
    return adaptive, baselines, photons


def _chip_ratios(adaptive: Tally, usual: Tally) -> np.ndarray:
    """Return for each chip how many times longer usual practice takes, with everything counted."""
    shape = (len(adaptive.others_s), -1, _BASELINE_REPEATS)
    needs_s = (np.array(usual.durations_s) * np.square(usual.bars)).reshape(shape).mean(axis=2)
    usual_s = usual.others_s + (needs_s / np.square(adaptive.bars).reshape(needs_s.shape)).sum(axis=1)
    return np.asarray(usual_s / (adaptive.others_s + np.reshape(adaptive.durations_s, needs_s.shape).sum(axis=1)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=80, help=f"chips of {RESONATORS} resonators")
    parser.add_argument("--qi-error", type=float, default=0.01, help="the relative error to ask for")
    parser.add_argument("--example", choices=["resonator-quick", "feedline"], default="resonator-quick")
    parser.add_argument("--fastest", action="store_true", help="use the strategy that `cryocal plan` names")
    arguments = parser.parse_args()
    adaptive, baselines, photons = benchmark(
        arguments.seeds, arguments.qi_error, example=arguments.example, fastest=arguments.fastest
    )
    print(
        f"Simulated, {arguments.seeds} seeds, "
        f"{min(photons):.1f} to {max(photons):.1f} photons, median {np.median(photons):.1f}"
    )
    print(f"Adaptive, asked for {arguments.qi_error:.1%}, with every direction, the high-power sweep and pilots:")
    print(f"  {adaptive}")
    reached = np.mean(np.array(adaptive.bars) / (1 + np.array(adaptive.errors)) <= arguments.qi_error)
    print(f"  {reached:.1%} of the error bars are within what was asked for")
    whole_s = np.mean(adaptive.others_s) + RESONATORS * adaptive.duration_s()
    for linewidths, usual in baselines.items():
        equal_s = usual.duration_s(adaptive.rms)
        ratio = equal_s / adaptive.duration_s()
        err = ratio * math.sqrt(2 / len(adaptive.errors) + 2 / len(usual.errors))
        usual_whole_s = np.mean(usual.others_s) + RESONATORS * equal_s
        print(f"S21 alone, evenly over {linewidths} linewidths, free fit:\n  {usual}")
        print(f"  for equal real error {equal_s:.0f} s, so adaptive is {ratio:.1f} ± {err:.1f} times faster")
        by_bars = np.mean(usual.durations_s) * np.mean(np.square(usual.bars)) / np.mean(np.square(adaptive.bars))
        print(f"  for equal error bars, {by_bars / adaptive.duration_s():.1f} times")
        print(
            f"  the whole chip, with search, calibration and thermal recovery: {usual_whole_s:.0f} s "
            f"against {whole_s:.0f} s, {usual_whole_s / whole_s:.2f} times"
        )
        print(
            f"  on the chip with the least gain, at equal error bars, {_chip_ratios(adaptive, usual).min():.2f} times"
        )


if __name__ == "__main__":
    main()
