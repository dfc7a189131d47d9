"""Measure how often the 95% intervals of a study hold, from simulated runs and from their exported files."""

import argparse
import math
import statistics
import tempfile
import tomllib
from pathlib import Path

import cryocal
import tests_on_path  # noqa: F401
from cryocal.runs.export import export_run
from cryocal.sim.film import CRITICAL_K, KINETIC_FRACTION
from cryocal.units import Z_95
from support import measure, quick_text

RESONANCES = ["5 GHz"]
SETPOINTS = ["base", "120 mK", "400 mK", "1 K", "1.4 K", "1.8 K"]


def config_text(seed: int) -> str:
    """Return the feedline example with even sweeps, and the fridge and the thermometer of the cooldown example."""
    cooldown = tomllib.loads(quick_text(example="cooldown"))
    thermometer = cooldown["bench"]["thermometer"]
    thermometer["heater"] |= {"max_setpoint": "3 K", "range": 8}
    changes = {
        "simulator.seed": seed,
        "simulator.resonances": RESONANCES,
        "experiment.chips.0.resonances": RESONANCES,
        "experiment.temperature": None,
        "experiment.adaptive": None,
        "bench.thermometer": thermometer,
        "fridge": cooldown["fridge"],
        "series": {"setpoints": SETPOINTS},
    }
    return str(quick_text(changes, "feedline"))


def pulls_of(seed: int, folder: Path) -> list[tuple[str, str, float]]:
    """Return the source, the quantity, and its distance from the truth in standard deviations."""
    done = measure(config_text(seed), folder / "run")
    export_run(cryocal.open_run(done.path), folder / "files", "raw")
    (chip,) = done.simulator.cryostat.chips.values()
    pulls = []
    for source in ("run", "files"):
        for found, true in zip(cryocal.study(folder / source).summary()["resonators"], chip.resonators, strict=True):
            for name, fit, key, value in (
                ("Qi at one photon", found, "qi_one_photon", 1 / true.loss_at_one_photon(found["temperature_k"])),
                ("F δ0 from the loss", found["tls"], "f_delta_0", true.f_delta_0),
                ("F δ0 from the shift", found["thermal"], "f_delta_0", true.f_delta_0),
                ("Tc", found["thermal"], "tc_k", CRITICAL_K),
                ("kinetic fraction", found["thermal"], "kinetic_fraction", KINETIC_FRACTION),
            ):
                pulls.append((source, name, math.nan if fit[key] is None else (fit[key] - value) / fit[f"{key}_err"]))
    return pulls


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs=2, default=(1, 20), metavar=("FIRST", "LAST"))
    first, last = parser.parse_args().seeds
    pulls: dict[tuple[str, str], list[float]] = {}
    for seed in range(first, last + 1):
        with tempfile.TemporaryDirectory() as folder:
            own = pulls_of(seed, Path(folder))
        print(f"seed {seed}:", *(f"{pull:.2f}" for *_, pull in own), flush=True)
        for source, name, pull in own:
            pulls.setdefault((source, name), []).append(pull)
    for (source, name), values in pulls.items():
        known = [each for each in values if math.isfinite(each)]
        held, typical = sum(abs(each) < Z_95 for each in known), statistics.median(map(abs, known))
        print(f"{source}, {name}: {held} of {len(known)} hold, {len(values)} tried, median {typical:.2f}σ")


if __name__ == "__main__":
    main()
