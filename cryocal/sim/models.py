"""The table of the simulated instruments. A model's module is imported only when a bench needs it."""

from importlib.metadata import EntryPoint

from cryocal.sim.parts import Parts, SimulatedInstrument

MODELS = {
    "vna": {
        "pna": "pna:build",
        "znb": "znb:build",
        "ena": "ena:build",
        "cmt": "ena:build_copper_mountain",
    },
    "switches": {
        "202q": "pulser:build",
        "numato": "relays:build",
        "cryoswitch": "cryoswitch:CryoSwitch",
        "mm4250": "mm4250:Mm4250",
    },
    "pump": dict.fromkeys(("sgs100a", "smb100a", "e8257d", "n51x3"), "generator:Generator"),
    "attenuator": {
        "minicircuits": "attenuator:Attenuator",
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
        "lakeshore370": "lakeshore370:LakeShore370",
        "bluefors-tc": "bluefors:TemperatureController",
        "bluefors": "bluefors:ControlSoftware",
        "triton": "triton:Triton",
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
