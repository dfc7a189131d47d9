"""A run folder, opened as the kind of run that it is."""

import os
from pathlib import Path
from typing import Any

from cryocal.config.restore import restore_config
from cryocal.errors import InputError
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
    manifest = folder.read_manifest()
    try:
        found = experiment_class(manifest["settings"]["experiment"]["kind"]) or Experiment
        return found(restore_config(manifest["settings"], found.Settings))
    except (KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{folder.manifest_file} is damaged ({error!r}). Restore it from a copy.") from error
