"""Plain sweeps of devices over bands and powers."""
