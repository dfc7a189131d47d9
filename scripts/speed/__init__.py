"""The benchmarks of docs/validation.md. `scripts/benchmarks.py` runs them."""

import sys
from pathlib import Path

sys.path.append(str(Path(__file__).resolve().parents[2] / "tests"))  # for the helpers in tests/support
