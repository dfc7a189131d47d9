"""Strike many tiny runs with faults, resume each until it ends, and audit it. Linux only.

    python scripts/validation/soak.py [--runs 1000] [--first 0] [--processes] [--keep soak-failures]

The runs are made in this process on a virtual clock, and a seed repeats a run exactly. With --processes they are real
processes against `sim serve`, with real signals and sockets; the instant of each blow is then up to the system.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import tests_on_path  # noqa: F401
from support.soak import nights, processes
from support.soak.night import Night


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--processes", action="store_true")
    parser.add_argument("--keep", type=Path, default=Path("soak-failures"), help="for the runs that fail their audit")
    options = parser.parse_args()
    seeds = range(options.first, options.first + options.runs)
    with tempfile.TemporaryDirectory() as scratch:
        if options.processes:
            total = processes.soak(seeds, Path(scratch), options.keep)
        else:
            total = nights.soak(seeds, Path(scratch), options.keep, report=_show)
    print(f"{options.runs} runs, {len(total.problems)} problems.", *total.problems, sep="\n")
    print(", ".join(f"{name}: {count}" for name, count in sorted(total.counts.items())))
    sys.exit(bool(total.problems))


def _show(seed: int, night: Night) -> None:
    print(f"seed {seed}: {'; '.join(night.problems) or 'whole'}", file=sys.stderr, flush=True)


if __name__ == "__main__":
    main()
