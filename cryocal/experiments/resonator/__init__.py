"""The resonator experiment: Qi against photon number."""
