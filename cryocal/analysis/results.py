"""Rebuilding a run's results from its raw sweeps, one realization at a time."""

import json
from typing import Any

import numpy as np

from cryocal.analysis.ensemble_summary import statistics_summary
from cryocal.analysis.run import Run
from cryocal.arrays import Complexes
from cryocal.calibration.impedance import NOMINAL_LINE_OHM, impedance_ohm
from cryocal.calibration.trl import REFERENCE
from cryocal.disk import make_folder, write_whole
from cryocal.errors import CryocalError
from cryocal.store.folder import RunFolder
from cryocal.store.hdf5 import write_arrays
from cryocal.version import __version__


def write_results(run: Run) -> dict[str, Any]:
    """Write everything in `results/`, as far as the sweeps allow, and return the summary."""
    folder = RunFolder(run.path)
    make_folder(folder.results)
    summary = run.common_summary()
    summary |= {"realizations": 0, "calibration": None, "pseudo_open": None, "statistics": None, "largest_s11": {}}
    try:
        calibration = run.calibration
    except CryocalError as error:
        summary["warnings"].append(str(error))
    else:
        ensemble = run.ensemble
        summary |= {"realizations": len(ensemble.names), "calibration": calibration.summary()}
        summary["warnings"] += run.calibration_warnings() + ensemble.problems
        if ensemble.pseudo_open is not None:
            summary["pseudo_open"] = ensemble.pseudo_open.summary()
            summary["statistics"] = statistics_summary(ensemble.statistics)
            summary["warnings"] += ensemble.pseudo_open.warnings + ensemble.statistics.warnings
            in_full = {"simulated": summary["simulated"]} | statistics_summary(ensemble.statistics, histograms=True)
            write_whole(folder.results / "statistics.json", json.dumps(in_full), sync=False)
        metadata = {"reference": REFERENCE, "simulated": summary["simulated"], "cryocal_version": __version__}
        _write_calibration(run, folder, metadata)
        summary["largest_s11"] = _write_realizations(run, folder, metadata)
    write_whole(folder.results / "summary.json", json.dumps(summary, indent=1), sync=False)
    return summary


def _write_calibration(run: Run, folder: RunFolder, metadata: dict[str, Any]) -> None:
    solution = run.calibration.solution
    arrays: dict[str, Any] = {
        "frequency_hz": run.calibration.frequency_hz,
        "directivity": solution.terms.directivity,
        "source_match": solution.terms.source_match,
        "tracking": solution.terms.tracking,
        "gamma_per_m": solution.gamma_per_m,
        "line_margin_deg": solution.margins_deg.T,
        "reliable": solution.reliable.astype(np.uint8),
    }
    if run.ensemble.pseudo_open is not None:
        arrays["pseudo_open_standard"] = run.pseudo_open.standard
    for stage, radiation in run.statistics.radiations.items():
        radiation_ohm = NOMINAL_LINE_OHM * radiation.impedance(run.calibration.frequency_hz)
        arrays[f"radiation_{stage}_ohm"] = radiation_ohm.astype(np.complex64)
    write_arrays(folder.results / "calibration.h5", arrays, metadata, raw=False)


def _write_realizations(run: Run, folder: RunFolder, metadata: dict[str, Any]) -> dict[str, float]:
    """Returns the largest |S11| of each stage, where the calibration is reliable."""
    largest = dict[str, float]()
    for name in run.ensemble.names:
        calibration = run.calibration_of(name)
        stages: dict[str, Complexes] = {"calibrated": run.s(name, "calibrated")}
        if run.ensemble.pseudo_open is not None:
            stages["pseudo_open"] = run.ensemble.pseudo_open.apply(stages["calibrated"])
        arrays: dict[str, Any] = {"frequency_hz": calibration.frequency_hz}
        for stage, s in stages.items():
            with np.errstate(over="ignore"):  # single precision is all that the analyser's traces have
                arrays[f"s_{stage}"] = s.astype(np.complex64)
                arrays[f"z_{stage}_ohm"] = impedance_ohm(s).astype(np.complex64)
            magnitude = np.abs(s[:, 0, 0])
            counted = calibration.reliable & np.isfinite(magnitude)
            if counted.any():
                largest[stage] = max(float(magnitude[counted].max()), largest.get(stage, 0.0))
        write_arrays(folder.results / f"{name}.h5", arrays, metadata | {"name": name}, raw=False)
    return largest
