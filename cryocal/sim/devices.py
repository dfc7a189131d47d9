"""The simulated device on each way."""

from functools import cached_property

import numpy as np

from cryocal.arrays import Complexes, Reals
from cryocal.config.root import Config
from cryocal.config.simulator import CHIP_MODELS, DEVICE_MODELS
from cryocal.config.switches import WAYS
from cryocal.errors import InputError
from cryocal.sim.cavity import Cavity
from cryocal.sim.chip import Chip
from cryocal.sim.rf_paths import NO_SWITCH
from cryocal.sim.two_ports import TWO_PORTS, TwoPort


def device_models(config: Config) -> dict[str, str]:
    """Return the model of each device on the bench, by the device's name."""
    named = config.experiment.simulated_devices() | config.simulator.devices
    default = config.experiment.default_simulated_device()
    return {device.name: named.get(device.name, default) for device in config.bench.devices}


class Devices:
    def __init__(self, config: Config, cavity_rng: np.random.Generator, device_rng: np.random.Generator) -> None:
        self._settings, self._cavity_rng = config.simulator, cavity_rng
        self.models = device_models(config)
        self.ways = {device.name: device.way or NO_SWITCH for device in config.bench.devices}
        self.chips: dict[int, Chip] = {}
        self._two_ports: dict[int, TwoPort] = {}
        # Each way has its own random numbers, so that adding a device changes no other.
        every_way = (*range(1, WAYS + 1), NO_SWITCH, *range(WAYS + 1, 2 * WAYS + 1))
        rngs = dict(zip(every_way, device_rng.spawn(len(every_way)), strict=True))
        for name, model in self.models.items():
            way = self.ways[name]
            if model in CHIP_MODELS:
                settings = self._settings
                self.chips[way] = Chip(
                    rngs[way],
                    settings.resonances_hz,
                    imperfect=settings.imperfections,
                    model=model,
                    kerr_hz=settings.kerr_hz,
                )
            elif model in TWO_PORTS:
                self._two_ports[way] = TwoPort(model, rngs[way])
            elif model != "cavity":
                raise InputError(
                    f"The experiment asks the simulator for {name} as {model!r}, which it does not have. "
                    f"Name one of {', '.join(DEVICE_MODELS)} in [simulator.devices]."
                )

    @cached_property
    def cavity(self) -> Cavity:
        """The cavity that all devices of that model share, since a bench has only one perturber."""
        return Cavity(self._cavity_rng, self._settings.loss_parameter)

    def s(self, way: int, frequency_hz: Reals, power_w: float, temperature_k: float, angle_deg: float) -> Complexes:
        """Return the S-parameters at the device's own connectors. `power_w` is the power that reaches it."""
        if way in self.chips:
            return self.chips[way].s(frequency_hz, power_w, temperature_k)
        if way in self._two_ports:
            return self._two_ports[way].s(frequency_hz)
        return self.cavity.s(frequency_hz, angle_deg)
