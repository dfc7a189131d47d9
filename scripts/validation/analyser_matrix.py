"""Run three examples on six simulated analysers, killing each run three times, and compare them with the N5245B's.

    python scripts/validation/analyser_matrix.py [EXAMPLE ...]

The results are the cavity's loss parameter, and Qi of every resonator at every power.
"""

import math
import sys
import tempfile
from pathlib import Path

import tests_on_path  # noqa: F401
from support.analyser_matrix import SIX, deviations, example_for, results_of, run_with_kills

_MOST_DEVIATIONS = 4.0


def main() -> None:
    worst = 0.0
    print("Example          Model   Results  Difference in standard deviations: rms, largest")
    for example in sys.argv[1:] or ("cavity-quick", "resonator-quick", "feedline"):
        reference = None
        for model in SIX:
            with tempfile.TemporaryDirectory() as scratch:
                results = results_of(run_with_kills(example_for(model, example), Path(scratch, model)).path)
            reference = reference or results
            found = [abs(each) for each in deviations(results, reference)]
            rms = math.sqrt(sum(each**2 for each in found) / len(found))
            print(f"{example:16} {model:7} {len(found):7}  {rms:.2f}, {max(found):.2f}", flush=True)
            worst = max(worst, *found)
    sys.exit(not worst < _MOST_DEVIATIONS)


if __name__ == "__main__":
    main()
