"""The table of the simulated instruments. A model's module is imported only when a bench needs it."""

from importlib.metadata import EntryPoint

from cryocal.sim.parts import Parts, SimulatedInstrument

MODELS = {
    "vna": {
        "pna": "pna:build",
    },
    "switches": {
        "202q": "pulser:build",
        "numato": "relays:build",
    },
    "supply": {
        "edu36311a": "supply:build",
    },
    "perturber": {
        "smc100": "smc100:build",
        "zaber": "zaber:build",
    },
    "thermometer": {
        "lakeshore372": "lakeshore:build",
        "lakeshore336": "lakeshore:build",
    },
}
"""By role, then by driver: the module in `cryocal.sim` and its function that takes `Parts`."""
MODELS["coil_supply"] = MODELS["supply"]


def build(parts: Parts) -> SimulatedInstrument:
    """Make the instrument that the role's driver talks to. A lab's own driver gets the first of its role."""
    models = MODELS[parts.role]
    target = models.get(parts.config.bench.instruments[parts.role].driver, next(iter(models.values())))
    instrument: SimulatedInstrument = EntryPoint(parts.role, f"cryocal.sim.{target}", "").load()(parts)
    return instrument
