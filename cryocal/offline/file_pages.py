"""The pages of `calibrate`, `rcm` and `fit`."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from cryocal.experiments.cavity.answers import alpha_text, cavity_answer
from cryocal.experiments.cavity.ensemble_summary import statistics_summary
from cryocal.experiments.cavity.figures import Cavity, figures_of
from cryocal.experiments.resonator.answers import fits_answer, qi_answer, resonators_answer
from cryocal.experiments.resonator.figures import fit_figures, resonator_figures
from cryocal.experiments.resonator.page_tables import file_rows, resonator_tables
from cryocal.offline.fit_files import fit_warnings, labelled
from cryocal.offline.inputs import shared_notes
from cryocal.offline.outcome import Outcome
from cryocal.report import answers
from cryocal.report.calibration import calibration_figures, radius_figure, radius_traces, verification_figure
from cryocal.report.content import Answer, Tone, counted
from cryocal.report.devices import device_figures, device_traces, time_figures
from cryocal.report.gallery import Gallery
from cryocal.report.rendering import render, require_replaceable, write_page
from cryocal.resonators.power_sweep import PowerSweep
from cryocal.resonators.result import ResonatorFit
from cryocal.runs.origin import any_simulated

if TYPE_CHECKING:
    from cryocal.offline.request import Request


def write_calibrate_page(path: Path, outcome: Outcome, request: "Request") -> None:
    calibration, ensemble, frequency_hz = outcome.calibration, outcome.ensemble, outcome.frequency_hz
    assert calibration is not None
    cavity = ensemble and Cavity(frequency_hz, calibration.reliable, ensemble)
    gallery = cavity.gallery if cavity else Gallery(frequency_hz, list(map(str, outcome.files)))
    for name in gallery.offered:
        s = calibration.correct(frequency_hz, raw := outcome.read(Path(name)))
        if cavity:
            cavity.add(name, raw, s)
        else:
            gallery.add(name, device_traces(calibration, raw, s) | radius_traces(calibration, s))
    written = outcome.summary["files"]
    tone: Tone = "good" if calibration.reliable.any() else "bad"
    count = counted(len(written), "file")
    results = [Answer("What was written?", tone, f"{count} corrected", written[:1])]
    results += [cavity_answer(ensemble)] if cavity else []
    sections = figures_of(cavity) if cavity else {}
    if outcome.files and not cavity:
        sections["Result"] = [*device_figures(gallery, calibration), radius_figure(gallery, calibration)]
    if request.time_domain and not cavity:
        corrected = ((name, calibration.correct(frequency_hz, outcome.read(Path(name)))) for name in gallery.offered)
        sections["Time domain"] = time_figures(calibration, corrected)
    if outcome.verification_errors:
        figure = verification_figure(calibration, outcome.verification_errors, outcome.summary["tolerance"])
        sections = {"Verification": [figure]} | sections
    judged = answers.calibration_answer({"": answers.outline(calibration)}, outcome.summary)
    _write(
        path,
        outcome,
        title="Calibration",
        generator="cryocal calibrate",
        answers=[judged, *(answers.resting_on(each, judged) for each in results)],
        attention=outcome.summary["warnings"]
        + answers.flagged({"": answers.outline(calibration)})
        + (ensemble.statistics.warnings if ensemble else []),
        sections=sections,
        gallery=gallery,
        calibrations={"": calibration.summary()},
        calibration_figures=calibration_figures([("", calibration)], 1),
        inputs={**_kit_files(request), "Devices": outcome.files, "Written": written},
    )


def _kit_files(request: "Request") -> dict[str, list[str]]:
    """Return the files of the calibration, each with what the user said about it, under headings."""
    kit, files = request.kit, dict[str, list[str]]()
    standards = [] if isinstance(kit, Path) else [(each.role.capitalize(), each) for each in kit.standards]
    for heading, each in [*standards, *(("Verification", each) for each in request.verify)]:
        parts = [str(path) for path in each.raw]
        if each.length_m:
            parts.append(f"{each.length_m * 1e3:g} mm")
        if each.definition:
            parts.append(
                f"defined as {each.definition if isinstance(each.definition, Path) else each.definition.source}"
            )
        files.setdefault(f"Port {each.port}" if heading == "One-port" else heading, []).append(", ".join(parts))
    files |= (
        {"Calibration": [str(kit)]} if isinstance(kit, Path) else {"Switch terms": list(map(str, kit.switch_terms))}
    )
    return files | {"Fixtures": [str(path) for each in request.fixtures.values() for path in each.paths]}


def write_rcm_page(path: Path, outcome: Outcome) -> None:
    ensemble, problem = outcome.ensemble, outcome.summary["problem"]
    assert ensemble is not None
    cavity = Cavity(outcome.frequency_hz, np.ones(len(outcome.frequency_hz), bool), ensemble, has_raw=False)
    for name in cavity.gallery.offered:
        cavity.add(name, None, outcome.read(Path(name)))
    _write(
        path,
        outcome,
        title="Cavity statistics",
        generator="cryocal rcm",
        answers=[cavity_answer(ensemble, given="the data as given")],
        attention=([problem] if problem else []) + outcome.summary["warnings"],
        sections=figures_of(cavity),
        gallery=cavity.gallery,
        calibrations={},
        inputs={"Realizations": outcome.files, "Written": outcome.summary["files"]},
    )


def _write(path: Path, outcome: Outcome, **values: Any) -> None:
    summary = outcome.summary | {"statistics": outcome.ensemble and statistics_summary(outcome.ensemble.statistics)}
    page = render("files", alpha_text=alpha_text, summary=summary, simulated=outcome.simulated, **values)
    require_replaceable(path)  # again: the command may have written a result under that name
    write_page(path, page)


def fits_page(fits: Sequence[tuple[str, ResonatorFit]], summary: list[dict[str, Any]], generator: str) -> str:
    return render(
        "fits",
        generator=generator,
        simulated=any_simulated(Path(name) for name, _ in fits),
        answers=[fits_answer(summary), qi_answer(summary)],
        attention=fit_warnings(fits),
        rows=file_rows(summary),
        notes=shared_notes({fit["file"]: fit["notes"] for fit in summary}),
        figures=fit_figures(labelled(fits), len(fits)),
    )


def sweep_page(resonators: Mapping[str, PowerSweep], summary: dict[str, Any], generator: str) -> str:
    points = [point for each in summary["resonators"] for point in each["points"]]
    return render(
        "power_sweep",
        generator=generator,
        simulated=any_simulated(Path(point["name"]) for point in points),
        answers=[
            fits_answer(points, unread=len(summary["failed"])),
            resonators_answer(summary["resonators"]),
        ],
        attention=summary["warnings"],
        summary=summary,
        tables=resonator_tables(summary["resonators"]),
        figures=resonator_figures(resonators),
    )
