"""Filling in report.html."""

from pathlib import Path
from typing import Any

import jinja2
from plotly.offline import get_plotlyjs

from cryocal.analysis.run import Run
from cryocal.disk import write_whole
from cryocal.report.figures import figures_of
from cryocal.store.folder import RunFolder
from cryocal.units import bands_text, frequency_text


def write_report(run: Run, summary: dict[str, Any]) -> Path:
    figures = [] if summary["calibration"] is None else figures_of(run)
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("cryocal.report", "."), autoescape=True, undefined=jinja2.StrictUndefined
    )
    templates.filters |= {"bands": bands_text, "frequency": frequency_text}
    folder = RunFolder(run.path)
    page = templates.get_template("report.html.j2").render(
        manifest=run.manifest,
        status=run.status,
        summary=summary,
        figures=figures,
        config_text=folder.config_file.read_text("utf-8", "replace") if folder.config_file.exists() else "",
        plotly_js=get_plotlyjs() if figures else "",
    )
    write_whole(folder.report_file, page, sync=False)
    return folder.report_file
