"""The command `cryocal calibrate`."""

import enum
from pathlib import Path
from typing import Annotated, Any

import typer

from cryocal import units
from cryocal.cli import file_flags
from cryocal.cli.console import FAILED, JsonFlag, VerboseFlag, quantity, reporting_errors, show_json
from cryocal.cli.layout import Unbroken, show_first_notes, show_first_warnings, show_table
from cryocal.cli.report_flag import ReportFlag, checked_report
from cryocal.errors import InputError
from cryocal.runs.quality_text import MAIN_ROWS, calibration_rows


class ReflectType(enum.StrEnum):
    SHORT = "short"
    OPEN = "open"


def _two_files(paths: tuple[Path, Path] | None) -> tuple[Path, Path] | None:
    if paths and str(paths[1]).startswith("--"):
        raise typer.BadParameter("it takes two files. For both terms in one file, give --switch-terms-file.")
    return paths


_DEFINED = "RAW=DEFINITION"
_TwoTexts = tuple[str, str] | None


def calibrate(
    devices: Annotated[
        list[Path] | None, typer.Argument(metavar="DUT...", help="Raw files to correct, or folders of them.")
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="The folder for the corrected files.")] = None,
    method: Annotated[
        str | None, typer.Option(metavar="NAME", help="trl (the default), eight-term, sol, solt, solr or thru.")
    ] = None,
    thru: Annotated[
        str | None,
        typer.Option(metavar="RAW[=DEFINITION]", help="The raw thru. For solt, solr and thru, add its file or delay."),
    ] = None,
    standard: Annotated[
        list[str] | None,
        typer.Option(
            metavar=_DEFINED,
            help="A one-port standard at port 1; give three or more. DEFINITION is a file, short, open or load, "
            "or kit coefficients as in open:delay=29.2ps,loss=2.2,c0=49.4.",
        ),
    ] = None,
    standard2: Annotated[list[str] | None, typer.Option(metavar=_DEFINED, help="The same at port 2.")] = None,
    reflect: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="The raw reflect on both ports; or give it twice, for port 1 and port 2."),
    ] = None,
    line: Annotated[
        list[str] | None,
        typer.Option(metavar="FILE=LENGTH", help="A raw line and its length beyond the thru. Repeatable."),
    ] = None,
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
    definition_uncertainty: Annotated[
        float, typer.Option(metavar="X", help="The rms |ΔS| of each standard's definition, if known.")
    ] = 0.0,
    band: Annotated[_TwoTexts, typer.Option(metavar="LOW HIGH", help="Use only this band, such as 4GHz 8GHz.")] = None,
    verify: Annotated[
        list[str] | None,
        typer.Option(metavar=_DEFINED, help="A known two-port, or one-port at port 1, to check with. Repeatable."),
    ] = None,
    verify2: Annotated[list[str] | None, typer.Option(metavar=_DEFINED, help="A known one-port at port 2.")] = None,
    tolerance: Annotated[
        float | None, typer.Option(metavar="X", help="The error in S that your work can bear. Default: 0.05.")
    ] = None,
    save: Annotated[Path | None, typer.Option(metavar="FILE", help="Keep the calibration, with its fixtures.")] = None,
    load: Annotated[Path | None, typer.Option(metavar="FILE", help="Use a saved calibration, not standards.")] = None,
    export: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write the error terms and error boxes as Touchstone.")
    ] = None,
    port: Annotated[
        int | None, typer.Option(metavar="1|2", min=1, max=2, help="Where one-port DUTs were measured. Default: 1.")
    ] = None,
    way: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The second tier at port 1: the saved SOL of a switch's way.")
    ] = None,
    way2: Annotated[Path | None, typer.Option(metavar="FILE", help="The same at port 2.")] = None,
    warm_ways: Annotated[
        tuple[Path, Path] | None,
        typer.Option(metavar="OTHER OWN", help="If --way is another way's: the warm tiers of that way and of yours."),
    ] = None,
    warm_ways2: Annotated[
        tuple[Path, Path] | None, typer.Option(metavar="OTHER OWN", help="The same at port 2.")
    ] = None,
    deembed: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Take a two-port off port 1. Its port 1 faces the analyser.")
    ] = None,
    deembed2: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Take a two-port off port 2. Its port 1 faces the analyser.")
    ] = None,
    extend: Annotated[
        str | None, typer.Option(metavar="DELAY", help="Move port 1 towards the DUT by a one-way delay, such as 45ps.")
    ] = None,
    extend2: Annotated[str | None, typer.Option(metavar="DELAY", help="The same at port 2.")] = None,
    time_domain: Annotated[
        bool, typer.Option("--time-domain", help="Also write each DUT's impulse response, in OUT/time_domain.")
    ] = False,
    gate: Annotated[
        _TwoTexts, typer.Option(metavar="START STOP", help="Keep the reflections between two times, such as 0ns 2ns.")
    ] = None,
    gate_transmission: Annotated[
        _TwoTexts, typer.Option(metavar="START STOP", help="The same for S21 and S12.")
    ] = None,
    parameter: file_flags.ParameterFlag = None,
    report: ReportFlag = None,
    ports: file_flags.PortsFlag = None,
    columns: file_flags.ColumnsFlag = None,
    frequency_unit: file_flags.FrequencyUnitFlag = None,
    number_format: file_flags.NumberFormatFlag = None,
    phase_unit: file_flags.PhaseUnitFlag = None,
    repeats: file_flags.RepeatsFlag = None,
    as_json: JsonFlag = False,
    verbose: VerboseFlag = False,
) -> None:
    """Correct Touchstone files, CITIfiles or tables by TRL, SOL, SOLT, SOLR, a thru or the eight-term model."""
    with reporting_errors(as_json):
        from cryocal.calibration.definition_text import parse_delay
        from cryocal.calibration.kit import CalibrationKit
        from cryocal.calibration.uncertainty import require_way_scatter
        from cryocal.calibration.verdict import checked_tolerance
        from cryocal.cli import kit_flags
        from cryocal.offline.from_files import calibrate_files
        from cryocal.offline.kit_files import KitFiles, StandardFile
        from cryocal.offline.request import PortFiles, Request

        if way_scatter is not None:
            require_way_scatter(way_scatter)
        if not (devices or save or export or verify or verify2):
            raise InputError("Name the files to correct, or give --verify, --save or --export.")
        if devices and out is None:
            raise InputError("Give --out DIR, the folder for the corrected files.")
        if not 0 <= definition_uncertainty <= 1:
            raise InputError(f"--definition-uncertainty must be from 0 to 1, not {definition_uncertainty:g}.")
        if split_test_set and (switch_terms or switch_terms_file):
            raise InputError("With --split-test-set the switch terms mean nothing. Leave them out.")
        if switch_terms and switch_terms_file:
            raise InputError("Give --switch-terms or --switch-terms-file, not both.")
        if (warm_ways and not way) or (warm_ways2 and not way2):
            raise InputError("--warm-ways carries another way's second tier to yours. Give that tier with --way.")
        terms = [switch_terms_file] if switch_terms_file else list(switch_terms or ())
        warm = [path for path in (warm_thru, warm_reflect, *(warm_line or ())) if path]
        chosen = (method or ("eight-term" if warm else "trl")).lower()

        standards, thru_delay_s = [], None
        if thru:
            thru_file, thru_delay_s = kit_flags.thru_file(thru, definition_uncertainty, is_unknown=chosen == "solr")
            standards.append(thru_file)
        if reflect:
            standards.append(StandardFile("reflect", [kit_flags.one_file(path) for path in reflect]))
        standards += [kit_flags.line_file(text, needs_length=not warm) for text in line or ()]
        if warm and not (warm_thru and warm_reflect and thru and reflect and len(warm) == len(standards)):
            raise InputError(
                "The eight-term model needs --warm-thru, --warm-reflect, and a --warm-line for each --line."
            )
        if warm:
            standards = kit_flags.with_warm(standards, warm)
        standards += kit_flags.defined_files(standard, "--standard", 1, definition_uncertainty)
        standards += kit_flags.defined_files(standard2, "--standard2", 2, definition_uncertainty)
        if load and (standards or terms):
            raise InputError("--load takes the place of the standards and switch terms. Give one or the other.")
        if not (load or standards):
            raise InputError("Give the standards (for TRL: --thru, --reflect and --line), or --load a calibration.")
        if (standard or standard2) and not method:
            raise InputError("--standard needs a method. Add --method sol, solt or solr.")
        if chosen == "trl" and any(each.definition for each in standards):
            raise InputError("TRL takes no definitions of its standards. Leave them out, or give another --method.")
        offset_m = quantity(reflect_offset, units.LENGTH, "--reflect-offset")
        settings = CalibrationKit((), reflect_type.value, offset_m, eps_eff, thru_delay_s, split_test_set, way_scatter)
        terms = [kit_flags.one_file(path) for path in terms]

        gates = {"S11": gate, "S21": gate_transmission, "S12": gate_transmission, "S22": gate}
        request = Request(
            load or KitFiles(chosen, standards, terms, settings, definition_uncertainty),
            devices or [],
            out or Path(),
            file_flags.read_options(
                ports=ports,
                parameter=parameter,
                columns=columns,
                frequency_unit=frequency_unit,
                number_format=number_format,
                phase_unit=phase_unit,
                repeats=repeats,
            ),
            band_hz=band and _two(band, units.FREQUENCY, "--band"),
            port=port,
            fixtures={
                1: PortFiles(way, warm_ways, deembed, parse_delay(extend, "--extend") if extend else None),
                2: PortFiles(way2, warm_ways2, deembed2, parse_delay(extend2, "--extend2") if extend2 else None),
            },
            verify=kit_flags.defined_files(verify, "--verify", 1) + kit_flags.defined_files(verify2, "--verify2", 2),
            tolerance=checked_tolerance(tolerance),
            way_scatter=way_scatter,
            gates_s={name: _two(times, units.TIME, "--gate") for name, times in gates.items() if times},
            pseudo_open=pseudo_open,
            uncertainty=uncertainty,
            time_domain=time_domain,
            save=save,
            export=export,
        )
        report = checked_report(report)
        outcome = calibrate_files(request)
        summary = outcome.summary
        if report is not None:
            from cryocal.offline.file_pages import write_calibrate_page

            write_calibrate_page(report, outcome, request)
            summary = summary | {"report": str(report)}
        if as_json:
            show_json(summary)
        else:
            _show(summary, verbose=verbose)
        if summary["reliable_fraction"] == 0 or not all(each["ok"] for each in summary["verification"]):
            raise typer.Exit(FAILED)


def _two(texts: tuple[str, str], kind: units.Kind, flag: str) -> tuple[float, float]:
    return quantity(texts[0], kind, flag), quantity(texts[1], kind, flag)


def _show(summary: dict[str, Any], *, verbose: bool) -> None:
    rows = {"Verdict": f"{summary['verdict']}. {summary['verdict_reason']}"}
    for number, each in enumerate(summary["verification"], 1):
        text = f"{each['name']} {'passes' if each['ok'] else 'FAILS'}"
        if each["error_median"] is not None:
            text += f": off by {each['error_median']:.2g} (worst {each['error_max']:.2g})"
        rows[f"Verification {number}"] = text
    rows |= {"Method": summary["method"]} | {
        label: text for label, text in calibration_rows(summary).items() if verbose or label in MAIN_ROWS
    }
    if summary["files"]:
        first, *others = summary["files"]
        rows["Wrote"] = Unbroken(f"{first} and {len(others)} more" if others else first)
    folders = {"Uncertainty": "uncertainty_files", "Time domain": "time_domain_files", "Error terms": "term_files"}
    rows |= {label: Unbroken(Path(summary[key][0]).parent) for label, key in folders.items() if summary[key]}
    rows |= {key.capitalize(): Unbroken(summary[key]) for key in ("saved", "report") if summary.get(key)}
    show_first_notes(summary["notes"], verbose=verbose)
    show_first_warnings(summary["warnings"], verbose=verbose)
    show_table(rows)
