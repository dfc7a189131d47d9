"""The command `cryocal study`."""

import re
from pathlib import Path
from typing import Annotated

import typer

from cryocal import units
from cryocal.cli import file_flags
from cryocal.cli.console import FAILED, JsonFlag, VerboseFlag, quantity, reporting_errors, show_json
from cryocal.cli.layout import show_blocks, show_first_warnings
from cryocal.errors import InputError


def study(
    sources: Annotated[
        list[Path],
        typer.Argument(metavar="SOURCE...", help="One sample in one cooldown: a run, or a folder of sweeps."),
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the tables, figures and page.")],
    attenuation: Annotated[
        str | None, typer.Option(metavar="DB", help="The loss from source to chip, as in 70dB, or a file of it.")
    ] = None,
    attenuation_error: Annotated[
        str | None, typer.Option(metavar="DB", help="The standard deviation of --attenuation.")
    ] = None,
    choices: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The file of choices, in place of choices.toml in --out.")
    ] = None,
    powers: Annotated[
        Path | None, typer.Option(metavar="TABLE", help="A table of file, source power in dBm, and temperature.")
    ] = None,
    temperature: Annotated[
        str | None, typer.Option(metavar="T", help="The temperature of files that state none, as in 10mK.")
    ] = None,
    mode: Annotated[
        str | None,
        typer.Option(
            metavar="hanger|reflection|transmission|erm",
            help="The geometry. By default a hanger, or a reflection if the traces are named S11.",
        ),
    ] = None,
    parameter: file_flags.ParameterFlag = None,
    ports: file_flags.PortsFlag = None,
    columns: file_flags.ColumnsFlag = None,
    frequency_unit: file_flags.FrequencyUnitFlag = None,
    number_format: file_flags.NumberFormatFlag = None,
    phase_unit: file_flags.PhaseUnitFlag = None,
    repeats: file_flags.RepeatsFlag = None,
    datasets: file_flags.DatasetsFlag = None,
    as_json: JsonFlag = False,
    verbose: VerboseFlag = False,
) -> None:
    """Turn runs and folders of sweeps into Qi at one photon, tables and figures."""
    with reporting_errors(as_json):
        from cryocal.studies.api import make_study
        from cryocal.studies.output import PAGE
        from cryocal.studies.printout import study_blocks
        from cryocal.workers import usable_cores

        if attenuation_error is not None and attenuation is None:
            raise InputError("--attenuation-error needs --attenuation.")
        temperature_k = None if temperature is None else quantity(temperature, units.TEMPERATURE, "--temperature")
        if temperature_k is not None and temperature_k <= 0:
            raise InputError("--temperature must be above 0 K.")
        error_db = quantity(_with_unit(attenuation_error or "0"), units.ATTENUATION, "--attenuation-error")
        summary = make_study(
            sources,
            out,
            choices_file=choices,
            attenuation=None if attenuation is None else file_flags.attenuation_of(_with_unit(attenuation), error_db),
            temperature_k=temperature_k,
            powers=powers,
            mode=mode and mode.lower(),
            options=file_flags.read_options(
                parameter=parameter,
                ports=ports,
                columns=columns,
                frequency_unit=frequency_unit,
                number_format=number_format,
                phase_unit=phase_unit,
                repeats=repeats,
                datasets=datasets,
            ),
            processes=usable_cores(),
        ).summary()
        if as_json:
            show_json(summary)
        else:
            show_blocks(study_blocks(summary, verbose=verbose), whole=verbose)
            show_first_warnings(summary["warnings"], verbose=verbose, also_in="the page")
            print(f"Wrote {out / PAGE}, with the tables and figures beside it.")
        if summary["failed"] or not all(sample["resonators"] for sample in summary["samples"]):
            raise typer.Exit(FAILED)


def _with_unit(text: str) -> str:
    return f"{text} dB" if re.fullmatch(r"[-+]?[\d.]+", text.strip()) else text
