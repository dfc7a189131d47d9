"""Stored runs: their sweeps, calibrations, history and export."""
