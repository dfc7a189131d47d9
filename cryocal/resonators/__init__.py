"""Resonator fits, the effective reflection mode, photon number and TLS loss. Arrays in, results out; no I/O."""
