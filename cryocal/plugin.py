"""Everything that a lab needs to write its own experiment.

This module is public; see docs/development/own-experiment.md.
"""

from cryocal.config.experiment import ExperimentSettings, SweepConfig
from cryocal.config.section import Angle, Attenuation, Frequency, Power, Temperature, Time
from cryocal.experiments.base import Experiment
from cryocal.plans.standards import with_standards
from cryocal.plans.steps import Home, Measure, Plan, Select, Turn, Wait
from cryocal.runs.stored import StoredRun
from cryocal.runs.vetting import Doubt

__all__ = [
    "Angle",
    "Attenuation",
    "Doubt",
    "Experiment",
    "ExperimentSettings",
    "Frequency",
    "Home",
    "Measure",
    "Plan",
    "Power",
    "Select",
    "StoredRun",
    "SweepConfig",
    "Temperature",
    "Time",
    "Turn",
    "Wait",
    "with_standards",
]
