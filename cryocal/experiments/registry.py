"""Finding an experiment by its kind: a shipped one, or one that a lab has installed."""

import functools
from importlib.metadata import EntryPoint, entry_points
from typing import Any

from cryocal.config.root import Config
from cryocal.errors import InputError
from cryocal.experiments.base import Experiment
from cryocal.plans.steps import Plan

ENTRY_POINT_GROUP = "cryocal.experiments"

_SHIPPED = {
    "cavity": "cryocal.experiments.cavity.experiment:CavityExperiment",
    "resonator": "cryocal.experiments.resonator.experiment:ResonatorExperiment",
    "sweeps": "cryocal.experiments.sweeps.experiment:SweepsExperiment",
}


def known_kinds() -> list[str]:
    return list(dict.fromkeys([*_SHIPPED, *sorted(entry_points(group=ENTRY_POINT_GROUP).names)]))


def experiment_class(kind: str) -> type[Experiment[Any]] | None:
    """Import the experiment of this kind. Return None if there is none."""
    if kind in _SHIPPED:
        return _load(EntryPoint(kind, _SHIPPED[kind], ENTRY_POINT_GROUP))
    return next(map(_load, entry_points(group=ENTRY_POINT_GROUP, name=kind)), None)


def experiment_of(config: Config) -> Experiment[Any]:
    return (experiment_class(config.experiment.kind) or Experiment)(config)


def plan_of(config: Config) -> Plan:
    return experiment_of(config).whole_plan()


@functools.cache
def _load(entry: EntryPoint) -> type[Experiment[Any]]:
    try:
        found = entry.load()
    except Exception as error:
        raise InputError(
            f"The experiment {entry.name!r} cannot be imported from {entry.value} ({error!r}). Mend its package."
        ) from error
    if not (isinstance(found, type) and issubclass(found, Experiment)):
        raise InputError(f"The entry point {entry.value} must be a subclass of cryocal.plugin.Experiment.")
    return found
