"""The command `cryocal calibrate`."""

import enum
from pathlib import Path
from typing import Annotated

import typer

from cryocal import units
from cryocal.cli import file_flags
from cryocal.cli.console import (
    FAILED,
    JsonFlag,
    OutFolder,
    quantity,
    reporting_errors,
    say,
    show_json,
    show_table,
    show_warnings,
)
from cryocal.cli.report_flag import ReportFlag, checked_report
from cryocal.errors import InputError
from cryocal.files.paths import expand_paths
from cryocal.runs.quality_text import calibration_rows


class ReflectType(enum.StrEnum):
    SHORT = "short"
    OPEN = "open"


def _two_files(paths: tuple[Path, Path] | None) -> tuple[Path, Path] | None:
    if paths and str(paths[1]).startswith("--"):
        raise typer.BadParameter("it takes two files. For both terms in one file, give --switch-terms-file.")
    return paths


def calibrate(
    devices: Annotated[
        list[Path], typer.Argument(metavar="DUT...", help="Raw two-port files to correct, or folders of them.")
    ],
    thru: Annotated[Path, typer.Option(metavar="FILE", help="The raw thru.")],
    reflect: Annotated[
        list[Path],
        typer.Option(metavar="FILE", help="The raw reflect on both ports; or give it twice, for port 1 and port 2."),
    ],
    line: Annotated[
        list[str], typer.Option(metavar="FILE=LENGTH", help="A raw line and its length beyond the thru. Repeatable.")
    ],
    out: OutFolder,
    reflect_type: Annotated[ReflectType, typer.Option(help="The type of the reflect.")] = ReflectType.SHORT,
    reflect_offset: Annotated[
        str, typer.Option(metavar="LENGTH", help="The reflect's offset from the thru's middle, away from the analyser.")
    ] = "0mm",
    eps_eff: Annotated[float, typer.Option(metavar="X", help="An estimate of the lines' permittivity.")] = 1.0,
    switch_terms: Annotated[
        tuple[Path, Path] | None,
        typer.Option(metavar="FORWARD REVERSE", help="One-port files of a2/b2 and a1/b1.", callback=_two_files),
    ] = None,
    switch_terms_file: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Both terms in one file: forward in S21, reverse in S12.")
    ] = None,
    split_test_set: Annotated[
        bool, typer.Option("--split-test-set", help="Expect no switch terms, and check for changes of amplifier gain.")
    ] = False,
    warm_thru: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The thru, calibrated at room temperature. Selects the eight-term model."),
    ] = None,
    warm_reflect: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The reflect, calibrated at room temperature.")
    ] = None,
    warm_line: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="Each line, calibrated at room temperature. --line then needs no length."),
    ] = None,
    pseudo_open: Annotated[
        bool, typer.Option("--pseudo-open", help="Take the DUTs as realizations of one low-loss device.")
    ] = False,
    uncertainty: Annotated[
        bool, typer.Option("--uncertainty", help="Also write each DUT's uncertainty, as a table in OUT/uncertainty.")
    ] = False,
    way_scatter: Annotated[
        float | None,
        typer.Option(metavar="X", help="The rms |ΔS| of one port's way or connection, if known. Otherwise estimated."),
    ] = None,
    report: ReportFlag = None,
    ports: file_flags.PortsFlag = None,
    columns: file_flags.ColumnsFlag = None,
    frequency_unit: file_flags.FrequencyUnitFlag = None,
    number_format: file_flags.NumberFormatFlag = None,
    phase_unit: file_flags.PhaseUnitFlag = None,
    repeats: file_flags.RepeatsFlag = None,
    as_json: JsonFlag = False,
) -> None:
    """Correct Touchstone files, CITIfiles or tables by multiline TRL or the eight-term model."""
    with reporting_errors(as_json):
        from cryocal.calibration.uncertainty import require_way_scatter
        from cryocal.offline.from_files import KitFiles, calibrate_files

        if way_scatter is not None:
            require_way_scatter(way_scatter)
        warm = [_one_file(path) for path in (warm_thru, warm_reflect, *(warm_line or ())) if path]
        if warm and not (warm_thru and warm_reflect and len(warm) == len(line) + 2):
            raise InputError(
                "The eight-term model needs --warm-thru, --warm-reflect, and a --warm-line for each --line."
            )
        if split_test_set and (switch_terms or switch_terms_file):
            raise InputError("With --split-test-set the switch terms mean nothing. Leave them out.")
        lines = [_line(text, needs_length=not warm) for text in line]
        offset_m = quantity(reflect_offset, units.LENGTH, "--reflect-offset")
        if switch_terms and switch_terms_file:
            raise InputError("Give --switch-terms or --switch-terms-file, not both.")
        terms = [switch_terms_file] if switch_terms_file else list(switch_terms or ())
        files = KitFiles(
            _one_file(thru),
            [_one_file(path) for path in reflect],
            lines,
            [_one_file(path) for path in terms],
            reflect_type.value,
            offset_m,
            eps_eff,
            warm,
            split_test_set,
            way_scatter,
        )
        options = file_flags.read_options(
            ports=ports,
            columns=columns,
            frequency_unit=frequency_unit,
            number_format=number_format,
            phase_unit=phase_unit,
            repeats=repeats,
        )
        report = checked_report(report)
        outcome = calibrate_files(files, devices, out, options, pseudo_open=pseudo_open, uncertainty=uncertainty)
        summary = outcome.summary
        if report is not None:
            from cryocal.offline.file_pages import write_calibrate_page

            write_calibrate_page(report, outcome, files)
            summary = summary | {"report": str(report)}
        if as_json:
            show_json(summary)
        else:
            first, *others = summary["files"]
            wrote = {"Wrote": f"{first} and {len(others)} more" if others else first}
            if uncertainty:
                wrote["Uncertainty"] = str(Path(summary["uncertainty_files"][0]).parent)
            show_table(calibration_rows(summary) | wrote | ({"Report": str(report)} if report else {}))
            for note in summary["notes"]:
                say(f"Note: {note}")
            show_warnings(summary["warnings"])
        if summary["reliable_fraction"] == 0:
            raise typer.Exit(FAILED)


def _one_file(pattern: Path) -> Path:
    (path, in_folder), *others = expand_paths([pattern])
    if others or in_folder:
        raise InputError(f"{pattern} is a folder or matches several files. Name one file for each standard.")
    return path


def _line(text: str, *, needs_length: bool) -> tuple[Path, float | None]:
    file, _, length = text.rpartition("=")
    if not needs_length and (not file or Path(text).exists()):
        return _one_file(Path(text)), None
    if not file:
        raise InputError(f"--line {text} has no length. Write it like --line {text.rstrip('=')}=19.4mm.")
    return _one_file(Path(file)), quantity(length, units.LENGTH, f"--line {text}")
