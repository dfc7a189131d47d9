"""Rebuilding a run's results from its raw sweeps, one realization at a time."""

import json
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from cryocal.analysis.ensemble_summary import statistics_summary
from cryocal.analysis.fit_tables import sweep_tables, sweep_warnings
from cryocal.analysis.run import Run
from cryocal.arrays import Complexes, blocks
from cryocal.calibration.impedance import NOMINAL_LINE_OHM, impedance_ohm
from cryocal.calibration.trl import REFERENCE
from cryocal.disk import make_folder, write_whole
from cryocal.errors import CryocalError
from cryocal.store.hdf5 import write_arrays
from cryocal.sweep import Sweep
from cryocal.version import __version__

if TYPE_CHECKING:
    from cryocal.analysis.resonator_run import ResonatorRun

Onlooker = Callable[[Sweep, Complexes], None]
"""Is shown each realization, raw and calibrated, which saves it a pass of its own."""
Keeper = Callable[[str, Complexes], None]
"""Is given each realization by name, calibrated, in any order and on any thread."""


def write_results(run: Run, onlooker: Onlooker = lambda sweep, s: None) -> dict[str, Any]:
    """Write everything in `results/`, as far as the sweeps allow, and return the summary."""
    make_folder(run.results_path)
    metadata = {"reference": REFERENCE, "simulated": run.manifest["simulated"], "cryocal_version": __version__}
    summary = cavity_summary(run, onlooker, lambda name, s: _write_realization(run, name, s, metadata))
    if summary["calibration"] is not None:
        _write_calibration(run, metadata)
    if summary["statistics"] is not None:
        in_full = {"simulated": summary["simulated"]} | statistics_summary(run.statistics, histograms=True)
        write_whole(run.results_path / "statistics.json", json.dumps(in_full), sync=False)
    write_whole(run.results_path / "summary.json", json.dumps(summary, indent=1), sync=False)
    return summary


def cavity_summary(run: Run, onlooker: Onlooker, keep: Keeper = lambda name, s: None) -> dict[str, Any]:
    """Writes nothing itself."""
    summary = run.common_summary()
    summary |= {"realizations": 0, "calibration": None, "pseudo_open": None, "statistics": None, "largest_s11": {}}
    try:
        calibration = run.calibration.summary()
    except CryocalError as error:
        summary["warnings"].append(str(error))
        return summary
    ensemble = run.ensemble
    summary |= {"realizations": len(ensemble.names), "calibration": calibration}
    summary["warnings"] += run.calibration_warnings() + ensemble.problems
    if ensemble.pseudo_open is not None:
        summary["pseudo_open"] = ensemble.pseudo_open.summary()
        summary["statistics"] = statistics_summary(ensemble.statistics)
        summary["warnings"] += ensemble.pseudo_open.warnings + ensemble.statistics.warnings
    return summary | {"largest_s11": _largest_s11(run, onlooker, keep)}


def write_resonator_results(run: "ResonatorRun") -> dict[str, Any]:
    """Write everything in `results/`, as far as the sweeps allow, and return the summary."""
    results, summary = run.results_path, resonator_summary(run)
    make_folder(results)
    metadata = {"simulated": summary["simulated"], "cryocal_version": summary["cryocal_version"]}
    for point in (point for sweep in run.resonators.values() for point in sweep.points):
        if (erm := point.fit.erm) is not None:
            names = ("frequency_hz", "common_mode", "differential_mode", "mu")
            arrays = {name: getattr(erm, name) for name in names}
            write_arrays(results / f"{point.name}.h5", arrays, metadata | {"name": point.name}, raw=False)
    for file_name, text in sweep_tables(summary["resonators"], {"simulated": summary["simulated"]}).items():
        write_whole(results / file_name, text, sync=False)
    write_whole(results / "summary.json", json.dumps(summary, indent=1), sync=False)
    return summary


def resonator_summary(run: "ResonatorRun") -> dict[str, Any]:
    """Writes nothing."""
    summary = run.common_summary()
    summary["calibrations"] = {label: each.summary() for label, each in run.each_calibration()}
    summary["resonators"] = [
        {"name": name, "device": run.device_of(name), **sweep.summary()} for name, sweep in run.resonators.items()
    ]
    summary["warnings"] += run.calibration_warnings() + sweep_warnings(summary["resonators"])
    return summary


def _write_calibration(run: Run, metadata: dict[str, Any]) -> None:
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
    write_arrays(run.results_path / "calibration.h5", arrays, metadata, raw=False)


@np.errstate(over="ignore")  # single precision is all that the analyser's traces have
def _write_realization(run: Run, name: str, calibrated: Complexes, metadata: dict[str, Any]) -> None:
    pseudo_open = run.ensemble.pseudo_open
    arrays: dict[str, Any] = {"frequency_hz": run.calibration_of(name).frequency_hz}
    for stage in ("calibrated", "pseudo_open") if pseudo_open else ("calibrated",):
        arrays |= {key: np.empty(calibrated.shape, np.complex64) for key in (f"s_{stage}", f"z_{stage}_ohm")}
    for at in blocks(len(calibrated)):
        stages = {"calibrated": calibrated[at]}
        if pseudo_open is not None:
            stages["pseudo_open"] = pseudo_open.apply(calibrated[at], at)
        for stage, s in stages.items():
            arrays[f"s_{stage}"][at], arrays[f"z_{stage}_ohm"][at] = s, impedance_ohm(s)
    write_arrays(run.results_path / f"{name}.h5", arrays, metadata | {"name": name}, raw=False)


def _largest_s11(run: Run, onlooker: Onlooker, keep: Keeper) -> dict[str, float]:
    """Of each stage, where the calibration is reliable. A second pass, since pseudo-Open needs the first."""
    pseudo_open = run.ensemble.pseudo_open

    @np.errstate(all="ignore")
    def work(name: str) -> tuple[Sweep, Complexes, dict[str, float]]:
        keep(name, s := run.at_stage(sweep := run.sweep(name), "calibrated"))
        stages, reliable = {"calibrated": np.abs(s[:, 0, 0])}, run.calibration_of(name).reliable
        if pseudo_open is not None:
            stages["pseudo_open"] = stages["calibrated"] / pseudo_open.standard[:, 0]
        counted = {stage: magnitude[reliable & np.isfinite(magnitude)] for stage, magnitude in stages.items()}
        return sweep, s, {stage: float(magnitude.max()) for stage, magnitude in counted.items() if magnitude.size}

    largest = dict[str, float]()
    for sweep, s, own in run.in_turn(work, run.ensemble.names):
        onlooker(sweep, s)
        largest |= {stage: max(value, largest.get(stage, 0.0)) for stage, value in own.items()}
    return largest
