"""Rebuilding the results of a resonator run from its raw sweeps."""

import contextlib
from typing import Any

from cryocal.config.root import Config
from cryocal.disk import write_whole
from cryocal.errors import CryocalError
from cryocal.experiments.resonator.answers import doubted, resonators_answer
from cryocal.experiments.resonator.figures import resonator_figures, scan_figure
from cryocal.experiments.resonator.fit_tables import all_fitted, all_points, sweep_tables, sweep_warnings
from cryocal.experiments.resonator.page_tables import resonator_tables
from cryocal.experiments.resonator.printout import brief_resonator_blocks, resonator_blocks, resonator_label
from cryocal.experiments.resonator.repeat_results import repeat_blocks, repeat_figures, repeat_rows, timed_points
from cryocal.experiments.resonator.run import ResonatorRun
from cryocal.experiments.resonator.search import listed_matches
from cryocal.experiments.results import Results
from cryocal.report.answers import is_live
from cryocal.report.content import Page, Printout, counted
from cryocal.report.page import sweep_text
from cryocal.runs.quality_text import quality_rows
from cryocal.store.hdf5 import write_arrays
from cryocal.sweep import Sweep

STUDY_COMMAND = "cryocal study {run} --out study"
_RAW_REFLECTION = (
    "The reflection is not calibrated. Signal that leaks past the resonator moves Qi, and the error bars leave that "
    "out. It matters most where Qi is far above Qc."
)


def analyse_resonators(run: ResonatorRun, *, write: bool) -> Results:
    summary = run.common_summary()
    summary["calibrations"] = {label: each.summary() for label, each in run.each_calibration()}
    summary["resonators"] = [_resonator(run, name) for name in run.resonators]
    design_rows = _match_to_lists(run, summary)
    if run.readout.mode == "reflection" and not run.readout.is_calibrated:
        summary["warnings"].append(_RAW_REFLECTION)
    summary["warnings"] += run.calibration_warnings() + sweep_warnings(summary["resonators"])
    summary["choices"] = run.choices.listed
    summary["warnings"] += run.inputs[1] + (run.choices.unused() if summary["state"] == "complete" else [])
    if write:
        _write_files(run, summary)
    printout = _printout(summary, design_rows | choice_rows(summary))
    return Results(summary, _is_good(run, summary), lambda: _page(run, summary), printout)


def _printout(summary: dict[str, Any], rows: dict[str, str]) -> Printout:
    resonators, doubts = summary["resonators"], []
    if extrapolated := sum(bool(each["qi_one_photon_extrapolated"]) for each in resonators):
        doubts.append(f"Qi at one photon is extrapolated for {counted(extrapolated, 'resonator')}")
    repeats = repeat_blocks(resonators)
    return Printout(
        [*brief_resonator_blocks(resonators), *repeats],
        rows,
        details=[*resonator_blocks(resonators), *repeats],
        detail_rows=quality_rows(summary["calibrations"].values()),
        doubts=doubts,
        titles={each["name"]: resonator_label(each) for each in resonators},
        next_command=STUDY_COMMAND if resonators else "",
    )


def _resonator(run: ResonatorRun, name: str) -> dict[str, Any]:
    summary = {"name": name, "device": run.device_of(name), **run.resonators[name].summary()}
    summary["points"] = timed_points(run, summary["points"], 1)
    if run.settings.repeats:
        repeats = run.repeats.get(name, {})
        summary["repeats"] = repeat_rows(run, repeats)
        texts = (text for sweep in repeats.values() for text in sweep.warnings if text not in summary["warnings"])
        summary["warnings"] += [f"In a repeat: {text}" for text in dict.fromkeys(texts)]
    return summary


def _match_to_lists(run: ResonatorRun, summary: dict[str, Any]) -> dict[str, str]:
    """Add each resonator's `design_hz`, and the listed frequencies that are `missing`. Return a row to print."""
    offsets_hz, missing = [], []
    for chip in (chip for chip in run.settings.chips if chip.resonances_hz):
        own = [each for each in summary["resonators"] if each["device"] == chip.device and each["fr_hz"]]
        listed_hz = sorted(chip.resonances_hz or ())
        for hz, index in zip(
            listed_hz, listed_matches(run.settings, listed_hz, [each["fr_hz"] for each in own]), strict=True
        ):
            if index is None:
                missing.append({"device": chip.device, "design_hz": hz})
            else:
                own[index]["design_hz"] = hz
                offsets_hz.append(own[index]["fr_hz"] - hz)
    if offsets_hz or missing:
        summary["missing"] = missing
    if not offsets_hz:
        return {}
    counts = f"{len(offsets_hz)} of {len(offsets_hz) + len(missing)} measured"
    return {"Listed": f"{counts}, {min(offsets_hz) / 1e6:+.2f} to {max(offsets_hz) / 1e6:+.2f} MHz from the list"}


def choice_rows(summary: dict[str, Any]) -> dict[str, str]:
    return {"Choices": "; ".join(summary["choices"])} if summary["choices"] else {}


def facts_of(config: Config) -> dict[str, str]:
    """Return rows for the page's table of settings."""
    facts = {"Scan": sweep_text(config.experiment.sweep)}
    if inputs := config.bench.inputs:
        facts["Inputs"] = (
            f"{inputs.text} to the chip, with a standard deviation of {inputs.attenuation_error_db:g} dB, as stated"
        )
    if config.bench.attenuator and config.series and config.series.attenuations_db:
        facts["Attenuator"] = "set by the series, and added to the inputs"
    elif config.bench.attenuator:
        facts["Attenuator"] = f"{config.bench.attenuator_db:g} dB, added to the inputs"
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
    modes = [point["mode"] for each in summary["resonators"] for point in all_points(each)]
    power_sweep_count = sum(run.planned[name].role == "power" for name in run.chosen_sweep_names())
    return all_fitted(summary["resonators"]) and modes == [run.readout.mode] * power_sweep_count


def _page(run: ResonatorRun, summary: dict[str, Any]) -> Page:
    pieces: dict[str, list[Sweep]] = {}
    for name in (name for name in run.sweep_names if run.planned[name].role == "scan"):
        with contextlib.suppress(CryocalError):  # the fits do not need the scan, so a damaged one is skipped
            sweep = run.sweep(name)
            pieces.setdefault(run.paths[name], []).append(sweep)
    scans = []
    for device, sweeps in pieces.items():
        found_hz = [each["fr_hz"] for each in summary["resonators"] if each["device"] == device and each["fr_hz"]]
        scans.append(scan_figure(sweeps, run.settings.trace, found_hz))
    figures = resonator_figures(run.resonators)
    for each in summary["resonators"]:
        figures[each["name"]][1:1] = repeat_figures(each)
    answer = resonators_answer(summary["resonators"], live=is_live(summary["state"]))
    if summary.get("missing") and not is_live(summary["state"]):
        answer = doubted(answer, f"{len(summary['missing'])} of the listed resonances were not found.")
    values = {"scans": scans, "figures": figures, "tables": resonator_tables(summary["resonators"])}
    return Page(answer, "resonator/page", values, facts_of(run.config) | choice_rows(summary))
