"""Adaptive sweeps, which spend their time where a resonance tells most about Qi."""
