"""Instrument drivers: one module per model, over a shared transport and clock.

Drivers know nothing of interlocks. Use them through `cryocal.open_bench`.
"""
