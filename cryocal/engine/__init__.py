"""Carries out a plan on a bench, and records it."""
