"""Print the resonator figures in docs/validation.md. Run it with CRYOCAL_TEST_DATA set."""

import itertools
import os
import tempfile
from pathlib import Path

import numpy as np

import tests_on_path  # noqa: F401
from cryocal import open_run
from cryocal.app.configuration import parse_config
from cryocal.app.wiring import Wiring
from cryocal.config.examples import example_text
from cryocal.engine.run import Job, start_run
from cryocal.experiments.registry import experiment_of, plan_of
from cryocal.plans.cost import cost_of
from cryocal.units import Z_95
from support.resonator_errors import against_authors, against_bound, deviations, erm_errors, probst
from support.resonator_truth import drawn


def simulated_runs(seeds: range) -> None:
    pooled: dict[str, list[float]] = {}
    ratios, shifts, bars, durations, present, measured = [], [], [], [], 0, 0
    for seed in seeds:
        text = example_text("resonator").replace("seed = 1", f"seed = {seed}")
        wiring = Wiring(config := parse_config(text, "resonator"))
        assert wiring.simulator is not None
        began_s = wiring.clock.now()
        with tempfile.TemporaryDirectory() as scratch:
            run = open_run(
                start_run(
                    Job(experiment_of(config), text, True), Path(scratch), wiring.bench("figures"), wiring.clock
                ).path
            )
            for name, values in deviations(run, wiring.simulator.cryostat).items():
                pooled.setdefault(name, []).extend(values)
        present += sum(len(chip.resonators) for chip in wiring.simulator.cryostat.chips.values())
        measured += len(run.resonators)
        ratios += [each.points[-1].fit.erm.error_ratio for each in run.resonators.values() if each.points[-1].fit.erm]
        tops = [each.points[0].fit for each in run.resonators.values()]
        shifts += [abs(fit.erm.loss_offset) / fit.loss for fit in tops if fit.erm]
        bars += [each.points[-1].fit.qi_err / each.points[-1].fit.qi for each in run.resonators.values()]
        durations.append((wiring.clock.now() - began_s) / cost_of(plan_of(config).steps, config).duration_s)
    print(f"The demo, seeds {seeds[0]} to {seeds[-1]}: {measured} of {present} resonators found")
    for name, values in pooled.items():
        held = np.abs(values) < Z_95
        print(f"  {name}: {held.sum()} of {len(held)} hold, {held.mean():.0%}; worst {np.abs(values).max():.1f} σ")
    print(f"  error ratio at -160 dBm: {min(ratios):.2f} to {max(ratios):.2f}")
    print(f"  the ERM's shift at -90 dBm, taken off: median {np.median(shifts):.1%}, largest {max(shifts):.1%} of Qi")
    print(f"  Qi's error bar at -160 dBm: {min(bars):.2%} to {max(bars):.2%}")
    print(f"  duration over the plan's: {min(durations):.2f} to {max(durations):.2f}")


def main() -> None:
    for draw, snr in itertools.product((probst, drawn), (300, 20, 3)):
        ratio, held = against_bound(draw, snr, 2000)
        print(f"{draw.__name__}, SNR {snr}: {ratio:.2f} of the bound, {held:.1%} hold")
    qi, qc, ratios = np.abs(list(erm_errors())).T
    print(f"ERM at {len(qi)} corners: Qi within {qi.max():.2%}, Qc within {qc.max():.2%}")
    print(f"  error ratio {ratios.min():.1f} to {ratios.max():.1f}, median {np.median(ratios):.1f}")
    if data := os.environ.get("CRYOCAL_TEST_DATA"):
        differences = np.abs(list(against_authors(Path(data, "resonators")).values()))
        print(f"{len(differences)} real sweeps: Qi within {differences.max():.1%} of the reference")
    simulated_runs(range(1, 21))


if __name__ == "__main__":
    main()
