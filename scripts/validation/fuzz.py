"""Give damaged input to each reader that cryocal has written. Usage: fuzz.py [COUNT [SEED [READER...]]]"""

import sys
import tempfile
import warnings
from pathlib import Path

import tests_on_path  # noqa: F401
from support.fuzzing import fuzz, targets


def main() -> None:
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 1_000_000
    seed = int(sys.argv[2]) if len(sys.argv) > 2 else 1
    warnings.simplefilter("error", RuntimeWarning)
    shares = {name: share for name, (_, _, share) in targets().items()}
    failed = False
    for name in sys.argv[3:] or shares:
        own = count * shares[name] // sum(shares.values())
        with tempfile.TemporaryDirectory() as folder:
            failures = fuzz(name, own, seed, Path(folder))
        print(f"{name}: {own} inputs, {len(failures)} kinds of failure", flush=True)
        for kind, (message, data) in failures.items():
            print(f"  {kind}: {message}\n    {data[:600]!r}")
            failed = True
    sys.exit(failed)


if __name__ == "__main__":
    main()
