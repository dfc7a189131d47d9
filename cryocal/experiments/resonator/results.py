"""Rebuilding the results of a resonator run from its raw sweeps."""

import contextlib
from typing import Any

from cryocal.config.root import Config
from cryocal.disk import write_whole
from cryocal.errors import CryocalError
from cryocal.experiments.resonator.answers import resonators_answer
from cryocal.experiments.resonator.figures import resonator_figures, scan_figure
from cryocal.experiments.resonator.fit_tables import all_fitted, sweep_tables, sweep_warnings
from cryocal.experiments.resonator.printout import resonator_blocks
from cryocal.experiments.resonator.run import ResonatorRun
from cryocal.experiments.results import Results
from cryocal.report.answers import is_live
from cryocal.report.content import Page, Printout
from cryocal.report.page import sweep_text
from cryocal.runs.quality_text import quality_rows
from cryocal.store.hdf5 import write_arrays


def analyse_resonators(run: ResonatorRun, *, write: bool) -> Results:
    summary = run.common_summary()
    summary["calibrations"] = {label: each.summary() for label, each in run.each_calibration()}
    summary["resonators"] = [
        {"name": name, "device": run.device_of(name), **sweep.summary()} for name, sweep in run.resonators.items()
    ]
    summary["warnings"] += run.calibration_warnings() + sweep_warnings(summary["resonators"])
    if write:
        _write_files(run, summary)
    rows = quality_rows(summary["calibrations"].values()) | {"Tables": str(run.results_path)}
    printout = Printout(resonator_blocks(summary["resonators"]), rows)
    return Results(summary, _is_good(run, summary), lambda: _page(run, summary), printout)


def facts_of(config: Config) -> dict[str, str]:
    """Return rows for the page's table of settings."""
    facts = {"Scan": sweep_text(config.experiment.sweep)}
    if inputs := config.bench.inputs:
        facts["Inputs"] = (
            f"{inputs.text} to the chip, with a standard deviation of {inputs.attenuation_error_db:g} dB, as stated"
        )
    return facts


def _write_files(run: ResonatorRun, summary: dict[str, Any]) -> None:
    metadata = {"simulated": run.is_simulated, "cryocal_version": summary["cryocal_version"]}
    for point in (point for sweep in run.resonators.values() for point in sweep.points):
        if (erm := point.fit.erm) is not None:
            arrays = {name: getattr(erm, name) for name in ("frequency_hz", "common_mode", "differential_mode", "mu")}
            write_arrays(run.results_path / f"{point.name}.h5", arrays, metadata | {"name": point.name}, raw=False)
    for file_name, text in sweep_tables(summary["resonators"], {"simulated": run.is_simulated}).items():
        write_whole(run.results_path / file_name, text, sync=False)


def _is_good(run: ResonatorRun, summary: dict[str, Any]) -> bool:
    if run.is_calibration and (calibrations := summary["calibrations"].values()):
        return all(each["reliable_fraction"] > 0 for each in calibrations)
    if not summary["resonators"]:
        return bool(summary["state"] != "complete")
    modes = [point["mode"] for each in summary["resonators"] for point in each["points"]]
    power_sweep_count = sum(run.planned[name].role == "power" for name in run.sweep_names)
    return all_fitted(summary["resonators"]) and modes == [run.readout.mode] * power_sweep_count


def _page(run: ResonatorRun, summary: dict[str, Any]) -> Page:
    scans = []
    for name in (name for name in run.sweep_names if run.planned[name].role == "scan"):
        with contextlib.suppress(CryocalError):  # the fits do not need the scan, so a damaged one is skipped
            own = [each for each in summary["resonators"] if each["device"] == run.paths[name]]
            scans.append(
                scan_figure(run.sweep(name), run.settings.trace, [each["fr_hz"] for each in own if each["fr_hz"]])
            )
    answer = resonators_answer(summary["resonators"], live=is_live(summary["state"]))
    values = {"scans": scans, "figures": resonator_figures(run.resonators)}
    return Page(answer, "resonator/page", values, facts_of(run.config))
