"""An analyser that takes the PNA's commands: its presets, joined to its other groups of commands."""

from cryocal.sim.analyser import SimulatedAnalyser
from cryocal.sim.analyser_models import Model, model_for
from cryocal.sim.analyser_state import real
from cryocal.sim.parts import Parts
from cryocal.sim.pna_data import DataCommands
from cryocal.sim.pna_measurements import MeasurementCommands
from cryocal.sim.pna_segments import SegmentCommands
from cryocal.sim.pna_stimulus import StimulusCommands
from cryocal.sim.pna_triggers import TriggerCommands
from cryocal.sim.scpi import Call


class Pna(SimulatedAnalyser):
    def __init__(self, model: Model, parts: Parts) -> None:
        super().__init__(model, parts)
        analyser = self._analyser
        StimulusCommands(analyser).register(self.on)
        SegmentCommands(analyser).register(self.on)
        MeasurementCommands(analyser).register(self.on)
        self._triggers, self._data = TriggerCommands(analyser, parts.wait), DataCommands(analyser, self._noise)
        self._triggers.register(self.on)
        self._data.register(self.on)

        self.on("*OPT?", lambda call: f'"{model.options}"')
        self.on("*RST", self._reset)
        self.on("SYSTem:PRESet", self._preset)
        self.on("SYSTem:FPReset", self._preset_to_nothing)
        self.on("SYSTem:ERRor:COUNt?", lambda call: f"{len(self._errors):+d}")
        self._register_status_and_format()
        if model.current_firmware:
            self.on("SYSTem:CAPability:HARDware:PORTs:COUNt?", lambda call: "+2")
            self.on("SYSTem:CAPability:POINts:MAXimum?", lambda call: f"{model.most_points:+d}")
            self.on("SYSTem:CAPability:FREQuency:MINimum?", lambda call: real(model.lowest_hz))
            self.on("SYSTem:CAPability:FREQuency:MAXimum?", lambda call: real(model.highest_hz))
        self._take_leftovers()

    def _preset_to_nothing(self, call: Call) -> None:
        self._analyser.preset()
        self._analyser.channels.clear()
        self._analyser.windows.clear()


def build(parts: Parts) -> Pna:
    return Pna(model_for("pna", parts.config.simulator.analyser), parts)
