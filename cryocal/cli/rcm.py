"""The command `cryocal rcm`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from cryocal import units
from cryocal.cli import file_flags
from cryocal.cli.console import BAD_INPUT, FAILED, JsonFlag, VerboseFlag, quantity, reporting_errors, say, show_json
from cryocal.cli.layout import Unbroken, show_first_notes, show_first_warnings, show_table
from cryocal.cli.report_flag import ReportFlag, checked_report
from cryocal.experiments.cavity.answers import alpha_text, fit_text, statistics_rows


def rcm(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="A calibrated two-port for each realization.")],
    band: Annotated[
        tuple[str, str] | None, typer.Option(metavar="LOW HIGH", help="Use only this band, such as 14GHz 16GHz.")
    ] = None,
    window: Annotated[
        str | None, typer.Option(metavar="WIDTH", help="The approximate width of each window. Default: from the data.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write the normalised matrices and the mean of S here.")
    ] = None,
    histograms: Annotated[
        bool, typer.Option("--histograms", help="Add the densities of |s11| and |s21| to the JSON.")
    ] = False,
    report: ReportFlag = None,
    ports: file_flags.PortsFlag = None,
    columns: file_flags.ColumnsFlag = None,
    frequency_unit: file_flags.FrequencyUnitFlag = None,
    number_format: file_flags.NumberFormatFlag = None,
    phase_unit: file_flags.PhaseUnitFlag = None,
    repeats: file_flags.RepeatsFlag = None,
    datasets: file_flags.DatasetsFlag = None,
    sweep: file_flags.SweepFlag = None,
    as_json: JsonFlag = False,
    verbose: VerboseFlag = False,
) -> None:
    """Find a chaotic cavity's loss parameter by the random coupling model."""
    with reporting_errors(as_json):
        from cryocal.offline.rcm import rcm_files

        band_hz = (
            (quantity(band[0], units.FREQUENCY, "--band"), quantity(band[1], units.FREQUENCY, "--band"))
            if band
            else None
        )
        window_hz = None if window is None else quantity(window, units.FREQUENCY, "--window")
        options = file_flags.read_options(
            ports=ports,
            columns=columns,
            frequency_unit=frequency_unit,
            number_format=number_format,
            phase_unit=phase_unit,
            repeats=repeats,
            datasets=datasets,
            sweep=sweep,
        )
        report = checked_report(report)
        outcome = rcm_files(files, options, band_hz=band_hz, window_hz=window_hz, out=out, histograms=histograms)
        summary = outcome.summary
        if report is not None:
            from cryocal.offline.file_pages import write_rcm_page

            write_rcm_page(report, outcome)
            summary = summary | {"report": str(report)}
        problem = summary["problem"]
        if as_json:
            show_json(summary | ({"error": problem} if problem else {}))
        else:
            show_first_notes(summary["notes"], verbose=verbose)
            show_first_warnings(summary["warnings"], verbose=verbose)
            if not problem:
                rows = statistics_rows(summary) | (_window_rows(summary["windows"]) if verbose or window else {})
                rows |= {"Wrote": Unbroken(f"{len(summary['files'])} files to {out}")} if out else {}
                show_table(rows | ({"Report": Unbroken(report)} if report else {}))
        if problem:
            say(f"Error: {problem}")
        if not summary["ok"]:
            raise typer.Exit(BAD_INPUT if problem else FAILED)


def _window_rows(windows: list[dict[str, Any]]) -> dict[str, str]:
    return {
        units.bands_text([window["band_hz"]]): (
            f"{alpha_text(window['alpha'], window['alpha_err'])}, fit {fit_text(window['goodness_of_fit'])}"
            if window["alpha"]
            else "no result"
        )
        for window in (windows if len(windows) > 1 else [])
    }
