"""Experiment settings to a list of plain steps, and what they will cost. No I/O."""
