"""A run folder, opened as the kind of run that it is."""

import os
from pathlib import Path

from cryocal.analysis.resonator_run import ResonatorRun
from cryocal.analysis.run import Run
from cryocal.analysis.series import Series
from cryocal.store.folder import RunFolder


def open_run(path: str | os.PathLike[str]) -> Run | ResonatorRun | Series:
    """Open a run folder, finished or not. Changes no data, and does not disturb a run in progress."""
    folder = RunFolder(Path(path).expanduser())
    settings = folder.read_manifest()["settings"]
    if settings.get("series"):
        return Series(folder.path)
    return ResonatorRun(folder.path) if settings["experiment"]["kind"] == "resonator" else Run(folder.path)
