"""Run both quick experiments in real processes against `sim serve`, with kills, signals and faults, and audit each.

    python scripts/validation/soak.py [--runs 200] [--first 0] [--jobs 2] [--keep DIR]

The seed fixes what strikes and after how many commands; the exact instant is up to the operating system. POSIX only.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import tests_on_path  # noqa: F401
from support.soak import soak_all


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--keep", type=Path, help="a new folder in which to keep the runs that had problems")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        (scratch := options.keep or Path(temporary)).mkdir(exist_ok=True)
        total = soak_all(range(options.first, options.first + options.runs), scratch, options.jobs)
    print(f"{options.runs} runs, {len(total.problems)} problems.", *total.problems, sep="\n")
    print(", ".join(f"{count} {name}" for name, count in sorted(total.counts.items())))
    sys.exit(bool(total.problems))


if __name__ == "__main__":
    main()
