"""The command `cryocal fit`."""

import enum
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cryocal import units
from cryocal.cli import file_flags, fit_flags
from cryocal.cli.console import FAILED, JsonFlag, VerboseFlag, quantity, reporting_errors, say, show_json
from cryocal.cli.layout import show_blocks, show_first_notes, show_first_warnings
from cryocal.cli.report_flag import ReportFlag, checked_report
from cryocal.errors import InputError
from cryocal.resonators.geometry import AUTO, GEOMETRIES

if TYPE_CHECKING:
    from cryocal.files.options import ReadOptions
    from cryocal.offline.fit_files import SweepConditions
    from cryocal.resonators.request import Request


Mode = enum.StrEnum("Mode", [AUTO, *GEOMETRIES])  # type: ignore[misc]


def fit(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Sweeps of a resonance, or folders of them.")],
    mode: Annotated[
        Mode,
        typer.Option(
            case_sensitive=False,
            help="The geometry. auto goes by the trace's name and shape; erm needs calibrated two-ports.",
        ),
    ] = Mode[AUTO],
    every: Annotated[bool, typer.Option("--all", help="Fit every resonance in each file, one row each.")] = False,
    window: Annotated[
        tuple[str, str] | None, typer.Option(metavar="LOW HIGH", help="Fit only the points between these frequencies.")
    ] = None,
    hold: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="Hold fr, ql, qi, qc, phi, delay, gain or kerr-shift, as in qc=2e5."),
    ] = None,
    bound: Annotated[
        list[str] | None, typer.Option(metavar="NAME=LOW:HIGH", help="Bound one of these. Either end may be left out.")
    ] = None,
    kerr: Annotated[
        bool | None,
        typer.Option("--kerr/--no-kerr", help="Fit Kerr nonlinearity, or never. By default the data decide."),
    ] = None,
    thru_level: Annotated[
        str | None, typer.Option(metavar="DB", help="|S21| of a thru in place of a transmission resonator, for its Qi.")
    ] = None,
    isolation: Annotated[
        str | None,
        typer.Option(metavar="DB", help="Give the range of Qi that leakage this far below the signal allows."),
    ] = None,
    slope: Annotated[bool, typer.Option("--slope", help="Let the background's magnitude slope.")] = False,
    varying_phi: Annotated[bool, typer.Option("--varying-phi", help="Let φ vary over the band.")] = False,
    lossy_coupler: Annotated[bool, typer.Option("--lossy-coupler", help="Keep the coupler's loss out of Qi.")] = False,
    delay: Annotated[str | None, typer.Option(metavar="TIME", help="The cable delay, if known, as in 50ns.")] = None,
    power_sweep: Annotated[
        bool, typer.Option("--power-sweep", help="Fit the files together, by resonance, with the power in their names.")
    ] = False,
    powers: Annotated[
        Path | None,
        typer.Option(metavar="TABLE", help="Fit a power sweep from this table of file and source power in dBm."),
    ] = None,
    attenuation: Annotated[
        str | None,
        typer.Option(metavar="DB", help="Fit a power sweep with this loss from source to chip: 70dB, or a file."),
    ] = None,
    attenuation_error: Annotated[
        str | None, typer.Option(metavar="DB", help="The standard deviation of --attenuation.")
    ] = None,
    temperature: Annotated[
        str | None, typer.Option(metavar="T", help="The temperature of a power sweep, as in 10mK.")
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Write CSV, JSON and a page of plots here.")] = None,
    report: ReportFlag = None,
    parameter: file_flags.ParameterFlag = None,
    ports: file_flags.PortsFlag = None,
    columns: file_flags.ColumnsFlag = None,
    frequency_unit: file_flags.FrequencyUnitFlag = None,
    number_format: file_flags.NumberFormatFlag = None,
    phase_unit: file_flags.PhaseUnitFlag = None,
    repeats: file_flags.RepeatsFlag = None,
    datasets: file_flags.DatasetsFlag = None,
    sweep: file_flags.SweepFlag = None,
    center: file_flags.CenterFlag = None,
    as_json: JsonFlag = False,
    verbose: VerboseFlag = False,
) -> None:
    """Fit resonances: each file on its own, or a power sweep as a whole."""
    with reporting_errors(as_json):
        from cryocal.offline.fit_files import require_free
        from cryocal.resonators.request import request_of

        delay_s = None if delay is None else quantity(delay, units.TIME, "--delay")
        request = request_of(
            mode.value,
            sloping_background=slope,
            varying_phi=varying_phi,
            lossy_coupler=lossy_coupler,
            delay_s=delay_s,
            thru_db=None if thru_level is None else quantity(thru_level, units.ATTENUATION, "--thru-level"),
            kerr=kerr,
            isolation_db=None if isolation is None else quantity(isolation, units.ATTENUATION, "--isolation"),
            window_hz=fit_flags.window_hz(window),
            hold=fit_flags.holds(hold or []),
            bounds=fit_flags.bounds(bound or []),
        )
        options = file_flags.read_options(
            parameter=parameter,
            ports=ports,
            columns=columns,
            frequency_unit=frequency_unit,
            number_format=number_format,
            phase_unit=phase_unit,
            repeats=repeats,
            datasets=datasets,
            sweep=sweep,
            center=center,
        )
        if out is not None:
            require_free(out)
        report = checked_report(report)
        if power_sweep or any(flag is not None for flag in (powers, attenuation, attenuation_error, temperature)):
            if every:
                raise InputError(
                    "A power sweep follows one resonance in each file. Choose it with --window, not --all."
                )
            conditions = _sweep_conditions(powers, attenuation, attenuation_error, temperature)
            good = _fit_as_power_sweep(
                files, request, options, conditions, out, report, as_json=as_json, verbose=verbose
            )
        else:
            good = _fit_each_file(files, request, options, out, report, every=every, as_json=as_json, verbose=verbose)
        if out is not None:
            say(f"Wrote the tables and {out / 'report.html'}.")
        if report is not None:
            say(f"Wrote {report}.")
        if not (out or report or as_json or verbose):
            print("Add --out DIR for tables and plots, or --verbose for more columns.")
        if not good:
            raise typer.Exit(FAILED)


def _sweep_conditions(
    powers: Path | None, attenuation: str | None, error: str | None, temperature: str | None
) -> "SweepConditions":
    from cryocal.offline.fit_files import SweepConditions

    if error is not None and attenuation is None:
        raise InputError("--attenuation-error needs --attenuation.")
    error_db = quantity(error or "0 dB", units.ATTENUATION, "--attenuation-error")
    temperature_k = None if temperature is None else quantity(temperature, units.TEMPERATURE, "--temperature")
    if temperature_k is not None and temperature_k <= 0:
        raise InputError("--temperature must be above 0 K.")
    return SweepConditions(
        powers, None if attenuation is None else file_flags.attenuation_of(attenuation, error_db), temperature_k
    )


def _write(
    page: Callable[[str], str], summary: list[dict[str, Any]] | dict[str, Any], out: Path | None, report: Path | None
) -> None:
    from cryocal.offline.fit_files import GENERATOR, write_tables
    from cryocal.report.rendering import require_replaceable, write_page

    if out is not None:
        write_page(out / "report.html", page(GENERATOR))
        write_tables(summary, out)
    if report is not None and not (out and report.resolve() == (out / "report.html").resolve()):
        require_replaceable(report)
        write_page(report, page(f"{GENERATOR} --report"))  # so that it does not mark nearby tables as ours


def _fit_each_file(
    files: list[Path],
    request: "Request",
    options: "ReadOptions",
    out: Path | None,
    report: Path | None,
    *,
    every: bool,
    as_json: bool,
    verbose: bool,
) -> bool:
    from cryocal.experiments.resonator.printout import brief_fit_blocks, fit_blocks
    from cryocal.offline.fit_files import fit_files, fit_warnings, fits_summary
    from cryocal.offline.inputs import shared_notes

    fits, log = fit_files(files, request, options, every=every)
    summary = fits_summary(fits, log)
    if out or report:
        from cryocal.offline.file_pages import fits_page

        _write(partial(fits_page, fits, summary), summary, out, report)
    show_first_notes(list(log.skipped.values()), verbose=verbose or as_json, label="Skipped")
    if as_json:
        show_json(summary)
    else:
        show_first_notes(shared_notes(log.notes), verbose=verbose)
        show_blocks(fit_blocks(summary) if verbose else brief_fit_blocks(summary), whole=verbose)
        show_first_warnings(fit_warnings(fits), verbose=verbose)
    return all(fit.ok for _, fit in fits)


def _fit_as_power_sweep(
    files: list[Path],
    request: "Request",
    options: "ReadOptions",
    conditions: "SweepConditions",
    out: Path | None,
    report: Path | None,
    *,
    as_json: bool,
    verbose: bool,
) -> bool:
    from cryocal.experiments.resonator.fit_tables import all_fitted, sweep_warnings
    from cryocal.experiments.resonator.printout import brief_resonator_blocks, resonator_blocks
    from cryocal.offline.fit_files import fit_files_as_sweep, sweep_summary

    resonators, log = fit_files_as_sweep(files, request, options, conditions)
    summary = sweep_summary(resonators, log)
    summary["warnings"] = [*log.failed.values(), *log.warnings, *sweep_warnings(summary["resonators"])]
    if out or report:
        from cryocal.offline.file_pages import sweep_page

        _write(partial(sweep_page, resonators, summary), summary, out, report)
    if as_json:
        show_json(summary)
    else:
        show_first_notes(list(log.skipped.values()), verbose=verbose, label="Skipped")
        show_first_notes(summary["notes"], verbose=verbose)
        blocks_of = resonator_blocks if verbose else brief_resonator_blocks
        show_blocks(blocks_of(summary["resonators"]), whole=verbose)
        show_first_warnings(summary["warnings"], verbose=verbose)
    return all_fitted(summary["resonators"]) and not log.failed
