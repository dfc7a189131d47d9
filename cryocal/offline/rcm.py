"""Apply the random coupling model to the user's own files, one for each realization."""

from pathlib import Path
from typing import Any

import numpy as np

from cryocal.arrays import Mask, Reals
from cryocal.calibration.grids import Band
from cryocal.chaos.radiation import Radiation
from cryocal.disk import make_folder
from cryocal.errors import InputError
from cryocal.experiments.cavity.ensemble import Ensemble, analyse_ensemble
from cryocal.experiments.cavity.ensemble_summary import statistics_summary
from cryocal.files.output import require_replaceable, write_touchstone
from cryocal.files.reader import ReadOptions, expand_paths
from cryocal.offline.inputs import Inputs, band_mask, holds_no_sweep
from cryocal.offline.outcome import Outcome
from cryocal.runs.origin import any_simulated

_MAX_WINDOWS = 64
_ORIGIN = "cryocal rcm: normalised data"
_RADIATION_FILE = "radiation.s2p"


def rcm_files(
    arguments: list[Path],
    options: ReadOptions,
    *,
    band_hz: Band | None = None,
    window_hz: float | None = None,
    out: Path | None = None,
    histograms: bool = False,
) -> Outcome:
    """Estimate α, and write the normalised matrices to `out`. Without α, the summary has a `problem` instead."""
    found = expand_paths(arguments)
    unrelated = [path for path, in_folder in found if in_folder and holds_no_sweep(path, options)]
    if not (files := [path for path, _ in found if path not in unrelated]):
        raise InputError(f"There is no sweep in {arguments[0]}.")
    targets, inputs = _targets(files, out) if out else [], Inputs(files[0], options)
    frequency_hz = inputs.first.frequency_hz
    realizations = ((str(file), inputs.two_port(file)) for file in files)
    inside = band_mask(frequency_hz, band_hz, files[0])
    ensemble = analyse_ensemble(frequency_hz, inside, realizations, _window_count(frequency_hz[inside], window_hz))
    written = []
    if out and ensemble.statistics.alpha is not None:
        radiation = ensemble.statistics.radiations["calibrated"]
        pairs = [pair for pair in zip(files, targets, strict=True) if str(pair[0]) in ensemble.statistics.used]
        written = _write_normalised(pairs, out, inputs, inside, radiation)
    notes = inputs.notes() + [f"{path}: Skipped, as it holds no sweep." for path in unrelated]
    summary = _summary(ensemble, histograms=histograms) | {"files": [str(path) for path in written], "notes": notes}
    return Outcome(summary, frequency_hz, files, inputs.two_port, any_simulated(files), None, ensemble)


def _summary(ensemble: Ensemble, *, histograms: bool) -> dict[str, Any]:
    verdict = ensemble.pseudo_open.summary() if ensemble.pseudo_open else None
    return statistics_summary(ensemble.statistics, histograms=histograms) | {"pseudo_open": verdict}


def _window_count(frequency_hz: Reals, window_hz: float | None) -> int | None:
    if window_hz is None:
        return None
    if window_hz <= 0 or np.ptp(frequency_hz) / window_hz > _MAX_WINDOWS:
        raise InputError(f"--window must be positive, and cut the band into at most {_MAX_WINDOWS} windows.")
    return max(round(float(np.ptp(frequency_hz)) / window_hz), 1)


def _targets(files: list[Path], out: Path) -> list[Path]:
    targets = [out / f"{file.stem}.normalised.s2p" for file in files]
    if len({target.name.casefold() for target in targets}) < len(set(files)):
        raise InputError(f"Two of the files have the same name, so both cannot be written to {out}. Rename one.")
    everything = [*targets, out / _RADIATION_FILE]
    if clashes := {path.resolve() for path in everything} & {file.resolve() for file in files}:
        raise InputError(
            f"{min(clashes)} is one of the inputs, which are never overwritten. Give --out another folder."
        )
    require_replaceable(everything, _ORIGIN)
    return targets


def _write_normalised(
    pairs: list[tuple[Path, Path]], out: Path, inputs: Inputs, inside: Mask, radiation: Radiation
) -> list[Path]:
    make_folder(out)
    band_hz = inputs.first.frequency_hz[inside]
    note = "The mean of S. Its impedance matrix is the radiation impedance."
    write_touchstone(out / _RADIATION_FILE, band_hz, radiation.mean_s(band_hz), [_ORIGIN, note])
    for file, target in pairs:
        note = f"The normalised s of {file.name}. Its impedance matrix over 50 ohm is the normalised impedance."
        write_touchstone(
            target, band_hz, radiation.normalised_s(band_hz, inputs.two_port(file)[inside]), [_ORIGIN, note]
        )
    return [out / _RADIATION_FILE, *(target for _, target in pairs)]
