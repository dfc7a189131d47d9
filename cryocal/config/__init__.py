"""Validated settings: the bench (what is wired where, and its limits) and the experiment."""
