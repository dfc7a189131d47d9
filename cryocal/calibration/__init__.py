"""Calibration methods, pseudo-Open and impedance matrices. Arrays in, results out; no I/O.

Time goes as exp(+jωt), so a delay is exp(-jωτ).
"""
