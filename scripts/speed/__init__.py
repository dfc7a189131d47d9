"""The benchmarks of docs/speed.md. `scripts/benchmarks.py` runs them."""
