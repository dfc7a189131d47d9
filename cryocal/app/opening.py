"""A run folder, opened as the kind of run that it is."""

import os
from pathlib import Path
from typing import Any

from cryocal.config.restore import restore_config
from cryocal.experiments.base import Experiment
from cryocal.experiments.registry import experiment_class
from cryocal.store.folder import RunFolder


def open_run(path: str | os.PathLike[str]) -> Any:
    """Open a run folder, finished or not. This changes no data, and does not disturb a run in progress.

    The result is a `StoredRun`, with further members that depend on the experiment.
    """
    folder = RunFolder(Path(path).expanduser())
    return stored_experiment(folder).open(folder.path)


def stored_experiment(folder: RunFolder) -> Experiment[Any]:
    """Return the experiment of a run, with the stored settings. One that is not installed opens as plain sweeps."""
    manifest = folder.read_header()
    try:
        found = experiment_class(manifest["settings"]["experiment"]["kind"]) or Experiment
        return found(restore_config(manifest["settings"], found.Settings))
    except (KeyError, TypeError, AttributeError, ValueError) as error:
        raise folder.damaged(error) from error
