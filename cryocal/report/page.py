"""Filling in report.html."""

import contextlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import jinja2
from plotly.offline import get_plotlyjs

from cryocal.analysis.fit_files import GENERATOR
from cryocal.analysis.resonator_run import ResonatorRun
from cryocal.analysis.run import Run
from cryocal.analysis.stored import StoredRun
from cryocal.disk import make_folder, write_whole
from cryocal.errors import CryocalError
from cryocal.report.cavity import figures_of
from cryocal.report.resonator import fit_figures, scan_figure, sweep_figures
from cryocal.resonators.power_sweep import PowerSweep
from cryocal.resonators.result import ResonatorFit
from cryocal.store.folder import RunFolder
from cryocal.units import bands_text, frequency_text, with_interval


def write_report(run: Run, summary: dict[str, Any]) -> Path:
    return _run_page("cavity", run, summary, figures=[] if summary["calibration"] is None else figures_of(run))


def write_resonator_report(run: ResonatorRun, summary: dict[str, Any]) -> Path:
    scans = []
    for name in (name for name in run.sweep_names if run.planned[name].role == "scan"):
        with contextlib.suppress(CryocalError):  # a damaged scan costs no result
            scan = run.sweep(name)
            own = [each for each in summary["resonators"] if each["device"] == scan.metadata["path"]]
            scans.append(scan_figure(scan, [each["fr_hz"] for each in own if each["fr_hz"]]))
    figures = {name: sweep_figures(sweep) for name, sweep in run.resonators.items()}
    return _run_page("resonator", run, summary, scans=scans, figures=figures)


def write_sweep_page(out: Path, resonators: Mapping[str, PowerSweep], summary: dict[str, Any]) -> None:
    figures = {name: sweep_figures(sweep) for name, sweep in resonators.items()}
    _page("power_sweep", out / "report.html", generator=GENERATOR, summary=summary, figures=figures)


def write_fits_page(out: Path, fits: Sequence[tuple[str, ResonatorFit]], summary: list[dict[str, Any]]) -> None:
    _page("fits", out / "report.html", generator=GENERATOR, fits=summary, figures=fit_figures(fits))


def _run_page(template: str, run: StoredRun, summary: dict[str, Any], **values: Any) -> Path:
    folder = RunFolder(run.path)
    values |= {"manifest": run.manifest, "status": run.status, "summary": summary, "config_text": run.config_text()}
    _page(template, folder.report_file, generator="cryocal analyze", **values)
    return folder.report_file


def _page(template: str, path: Path, **values: Any) -> None:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("cryocal.report", "."), autoescape=True, undefined=jinja2.StrictUndefined
    )
    templates.filters |= {"bands": bands_text, "frequency": frequency_text, "interval": with_interval}
    has_plots = values["figures"] or values.get("scans")
    page = templates.get_template(f"{template}.html.j2").render(plotly_js=get_plotlyjs() if has_plots else "", **values)
    make_folder(path.parent)
    write_whole(path, page, sync=False)
