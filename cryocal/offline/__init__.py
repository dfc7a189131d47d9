"""Calibrating, fitting and statistics on files that the user already has."""
