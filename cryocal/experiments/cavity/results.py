"""Rebuilding the results of a cavity run from its raw sweeps, one realization at a time."""

import contextlib
import json
from typing import Any

import numpy as np

from cryocal.arrays import Complexes, Mask, Reals, blocks
from cryocal.calibration.impedance import NOMINAL_LINE_OHM, impedance_ohm
from cryocal.calibration.pseudo_open import divided_by
from cryocal.calibration.result import TrlCalibration
from cryocal.disk import write_whole
from cryocal.errors import CryocalError
from cryocal.experiments.cavity.ahead import meanwhile
from cryocal.experiments.cavity.answers import alpha_text, cavity_answer, statistics_rows
from cryocal.experiments.cavity.ensemble_summary import statistics_summary
from cryocal.experiments.cavity.figures import Cavity, Drawing, figures_of
from cryocal.experiments.cavity.run import CavityRun
from cryocal.experiments.results import Results
from cryocal.report.answers import is_live
from cryocal.report.content import Page, Printout
from cryocal.report.page import sweep_text
from cryocal.runs.quality_text import MAIN_ROWS, calibration_rows
from cryocal.store.hdf5 import write_arrays
from cryocal.version import __version__


def analyse_cavity(run: CavityRun, *, write: bool) -> Results:
    """Make the files, the summary and the figures in one pass over the realizations."""
    metadata = {"simulated": run.is_simulated, "cryocal_version": __version__}
    cavity = None
    with contextlib.suppress(CryocalError):  # the summary says why there is no calibration
        metadata["reference"] = run.calibration.reference
        cavity = Cavity(run.calibration.frequency_hz, run.reliable_in(run.ensemble.names), run.ensemble)

    summary = _summary(run, cavity, metadata if write else None)
    if write and summary["calibration"] is not None:
        _write_calibration(run, metadata)
    if write and summary["statistics"] is not None:
        in_full = {"simulated": run.is_simulated} | statistics_summary(run.statistics, histograms=True)
        write_whole(run.results_path / "statistics.json", json.dumps(in_full), sync=False)
    if (calibration := summary["calibration"]) is None:
        good = summary["state"] != "complete"
    else:
        good = calibration["reliable_fraction"] > 0 and summary["realizations"] == len(run.realization_names)
    return Results(summary, good, lambda: _page(run, summary, cavity), _printout(summary))


def _summary(run: CavityRun, cavity: Cavity | None, metadata: dict[str, Any] | None) -> dict[str, Any]:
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
    with meanwhile(lambda: ensemble.statistics, threaded=run.is_worth_threads):
        summary["largest_s11"] = _second_pass(run, cavity, metadata)
    if ensemble.pseudo_open is not None:
        summary["pseudo_open"] = ensemble.pseudo_open.summary()
        summary["statistics"] = statistics_summary(ensemble.statistics)
        summary["warnings"] += ensemble.pseudo_open.warnings + ensemble.statistics.warnings
    return summary


def _page(run: CavityRun, summary: dict[str, Any], cavity: Cavity | None) -> Page:
    live, problem = is_live(summary["state"]), (summary["statistics"] or {}).get("problem")
    is_told = any(str(problem) in warning for warning in summary["warnings"])
    sections = figures_of(cavity) if cavity else {}
    return Page(
        cavity_answer(cavity.ensemble if cavity else None, live=live),
        "cavity/page",
        {"sections": sections, "gallery": cavity and cavity.gallery, "alpha_text": alpha_text},
        {"Sweep": sweep_text(run.config.experiment.sweep)},
        [f"There is no α. {problem}"] if problem and not (live or is_told) else [],
    )


def _printout(summary: dict[str, Any]) -> Printout:
    details = calibration_rows(summary["calibration"]) if summary["calibration"] is not None else {}
    if largest := summary["largest_s11"]:
        names = {"calibrated": "TRL", "pseudo_open": "pseudo-Open"}
        details["Largest |S11|"] = ", ".join(f"{value:.4f} after {names[stage]}" for stage, value in largest.items())
    rows, doubts = {"Loss parameter": "none"}, ["there is no loss parameter"]
    if (statistics := summary["statistics"]) is not None:
        if statistics["alpha"] is None:
            rows["Loss parameter"] = f"none. {statistics['problem']}"
        else:
            rows = statistics_rows(statistics)
            doubts = [] if statistics["goodness_of_fit"]["good"] else ["the fit to theory is poor"]
        rows["Better result"] = "pseudo-Open" if summary["pseudo_open"]["better"] == "pseudo-open" else "TRL alone"
    rows |= {label: details.pop(label) for label in MAIN_ROWS if label in details}
    if summary["calibration"] is not None and summary["calibration"]["unreliable_bands_hz"]:
        doubts.append("do not use the unreliable bands")
    return Printout(rows=rows, detail_rows=details, doubts=doubts)


def _write_calibration(run: CavityRun, metadata: dict[str, Any]) -> None:
    calibration = run.calibration
    arrays: dict[str, Any] = {
        "frequency_hz": calibration.frequency_hz,
        "directivity": calibration.terms.directivity,
        "source_match": calibration.terms.source_match,
        "tracking": calibration.terms.tracking,
        "reliable": calibration.reliable.astype(np.uint8),
    }
    if isinstance(calibration, TrlCalibration):
        solution = calibration.solution
        arrays |= {"gamma_per_m": solution.gamma_per_m, "line_margin_deg": solution.margins_deg.T}
    if run.ensemble.pseudo_open is not None:
        arrays["pseudo_open_standard"] = run.pseudo_open.standard
    for stage, radiation in run.statistics.radiations.items():
        radiation_ohm = NOMINAL_LINE_OHM * radiation.impedance(run.calibration.frequency_hz)
        arrays[f"radiation_{stage}_ohm"] = radiation_ohm.astype(np.complex64)
    write_arrays(run.results_path / "calibration.h5", arrays, metadata, raw=False)


@np.errstate(over="ignore")  # single precision is all that the analyser's traces have
def _write_realization(run: CavityRun, name: str, calibrated: Complexes, metadata: dict[str, Any]) -> None:
    standard = run.ensemble.standard
    arrays: dict[str, Any] = {"frequency_hz": run.calibration_of(name).frequency_hz}
    for stage in ("calibrated",) if standard is None else ("calibrated", "pseudo_open"):
        arrays |= {key: np.empty(calibrated.shape, np.complex64) for key in (f"s_{stage}", f"z_{stage}_ohm")}
    for at in blocks(len(calibrated)):
        stages = {"calibrated": calibrated[at]}
        if standard is not None:
            stages["pseudo_open"] = divided_by(standard[at], calibrated[at])
        for stage, s in stages.items():
            arrays[f"s_{stage}"][at], arrays[f"z_{stage}_ohm"][at] = s, impedance_ohm(s)
    write_arrays(run.results_path / f"{name}.h5", arrays, metadata | {"name": name}, raw=False)


def _second_pass(run: CavityRun, cavity: Cavity | None, metadata: dict[str, Any] | None) -> dict[str, float]:
    """Draw each realization, write it if there is `metadata`, and return each stage's largest reliable |S11|.

    All of this needs the pseudo-Open standard, and so the first pass.
    """

    def work(name: str) -> tuple[str, Drawing | None, dict[str, float]]:
        s = run.at_stage(sweep := run.sweep(name), "calibrated")
        angle_deg, drawing = sweep.info.angle_deg, cavity.drawing(name, sweep.s, s) if cavity else None
        del sweep  # writing needs its memory
        if metadata is not None:
            _write_realization(run, name, s, metadata)
        label = name if angle_deg is None else f"{name} at {round(angle_deg, 2) + 0:g}°"
        return label, drawing, _largest_s11(s, run.ensemble.standard, run.calibration_of(name).reliable)

    largest = dict[str, float]()
    for label, drawing, own in run.in_turn(work, run.ensemble.names):
        if cavity and drawing:
            cavity.keep(label, drawing)
        largest |= {stage: max(value, largest.get(stage, 0.0)) for stage, value in own.items()}
    return largest


@np.errstate(all="ignore")
def _largest_s11(s: Complexes, standard: Reals | None, reliable: Mask) -> dict[str, float]:
    stages = {"calibrated": np.abs(s[:, 0, 0])}
    if standard is not None:
        stages["pseudo_open"] = stages["calibrated"] / standard[:, 0]
    counted = {stage: magnitude[reliable & np.isfinite(magnitude)] for stage, magnitude in stages.items()}
    return {stage: float(magnitude.max()) for stage, magnitude in counted.items() if magnitude.size}
