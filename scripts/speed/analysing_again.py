"""A second `analyze` of a resonator run, which takes the unchanged fits from its cache. By CPU time."""

import shutil
from collections.abc import Iterator
from pathlib import Path

from speed.processes import cost_of_command
from speed.timing import Figure
from support import measure
from support.long_runs import feedline_text

_DAY = {
    "experiment.adaptive": None,
    "experiment.power_sweep.step": "5 dB",
    "experiment.repeats": {"count": 12, "interval": "2 h"},
}


def again(scratch: Path) -> Iterator[Figure]:
    """Eight resonators at nine powers, twelve times."""
    path = measure(feedline_text(8, _DAY), scratch / "again").path
    (last := max(path.glob("sweeps/*_t12_*"))).rename(aside := scratch / "aside.h5")
    first_s = cost_of_command("analyze", path).cpu_s
    aside.rename(last)
    times_s = {"one more sweep": cost_of_command("analyze", path).cpu_s}
    (path / "choices.toml").write_text(f'exclude = ["{min(path.glob("sweeps/*_t5_*")).stem}"]')
    times_s["one changed choice"] = cost_of_command("analyze", path).cpu_s
    for change, time_s in times_s.items():
        detail = f"{time_s:.1f} s against {first_s:.1f} s"
        yield Figure(f"`analyze` after {change}, over the first", time_s / first_s, "", detail, at_most=0.2)

    with_cache = (path / "results/summary.json").read_bytes()
    shutil.rmtree(path / "results")
    cost_of_command("analyze", path)
    differs = (path / "results/summary.json").read_bytes() != with_cache
    yield Figure("  summaries that differ without the cache", differs, "", at_most=0)
