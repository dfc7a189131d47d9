"""The flags that say how to read files, the same for every command that takes them."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cryocal.cli.console import quantity
from cryocal.errors import InputError
from cryocal.files.options import ReadOptions, frequency_unit_named
from cryocal.units import ATTENUATION, FREQUENCY

if TYPE_CHECKING:
    from cryocal.resonators.drive import Attenuation

ColumnsFlag = Annotated[
    str | None,
    typer.Option(
        "--columns",
        metavar="NAME,...",
        help="A name for each column of a table, in place of its header: freq,db,deg or skip,GHz,S21:re,S21:im.",
    ),
]
FrequencyUnitFlag = Annotated[
    str | None, typer.Option("--frequency-unit", metavar="Hz|kHz|MHz|GHz", help="The unit, if a file states none.")
]
NumberFormatFlag = Annotated[
    str | None,
    typer.Option(
        "--number-format",
        metavar="ri|ma|db",
        help="Real and imaginary, linear magnitude and phase, or dB and phase; for files that do not state it.",
    ),
]
PhaseUnitFlag = Annotated[
    str | None, typer.Option("--phase-unit", metavar="deg|rad", help="The unit of phase, if a table states none.")
]
PortsFlag = Annotated[
    str | None, typer.Option("--ports", metavar="I,J", help="The ports of a larger file to take as ports 1 and 2.")
]
ParameterFlag = Annotated[
    str | None, typer.Option("--parameter", metavar="NAME", help="The trace to take, as the file names it: S21, S43.")
]
RepeatsFlag = Annotated[
    str | None, typer.Option("--repeats", metavar="mean|first|last", help="What to keep where a frequency is repeated.")
]
DatasetsFlag = Annotated[
    str | None,
    typer.Option(
        "--datasets", metavar="NAME,...", help="The arrays of an .npz, HDF5 or .mat file, the frequency first."
    ),
]
SweepFlag = Annotated[
    int | None, typer.Option("--sweep", metavar="N", help="Which of several sweeps in one file to take, from 1.")
]
CenterFlag = Annotated[
    str | None, typer.Option("--center", metavar="FREQUENCY", help="What a column of detunings is counted from: 6GHz.")
]


def read_options(
    *,
    columns: str | None = None,
    frequency_unit: str | None = None,
    number_format: str | None = None,
    phase_unit: str | None = None,
    ports: str | None = None,
    parameter: str | None = None,
    repeats: str | None = None,
    datasets: str | None = None,
    sweep: int | None = None,
    center: str | None = None,
) -> ReadOptions:
    """Convert the flags to `ReadOptions`. It raises InputError, so call it within `reporting_errors`."""
    if ports is not None and not re.fullmatch(r"\d{1,3}(?:[, ]+\d{1,3})*", ports.strip()):
        raise InputError(f"--ports takes port numbers, as in --ports 3,4, not {ports!r}.")
    return ReadOptions(
        columns=_column_names(columns) if columns is not None else None,
        frequency_unit=frequency_unit and (frequency_unit_named(frequency_unit) or frequency_unit),
        number_format=number_format and number_format.lower(),
        phase_unit=phase_unit and phase_unit.lower(),
        ports=tuple(map(int, re.findall(r"\d+", ports))) if ports else None,
        parameter=parameter,
        repeats=repeats and repeats.lower(),
        datasets=tuple(name.strip() for name in datasets.split(",")) if datasets else None,
        sweep=sweep,
        center_hz=quantity(center, FREQUENCY, "--center") if center else None,
    )


def _column_names(text: str) -> tuple[str, ...]:
    from cryocal.files.headers import read_heading

    names = tuple(name.strip() for name in text.split(","))
    for name in names:
        if read_heading(name).role is None:
            raise InputError(
                f"--columns: {name!r} is not a column name. Use freq, Hz, kHz, MHz, GHz, re, im, db, lin, deg, rad "
                "or skip, with the parameter first if there are several, as in S21:re."
            )
    return names


def attenuation_of(text: str, error_db: float) -> "Attenuation":
    """Read --attenuation, which is a number of dB or a file of it against frequency."""
    from cryocal.files.attenuation import read_attenuation
    from cryocal.resonators.drive import Attenuation

    if re.search(r"\.(?!db$)[a-z]\w*$", text, re.IGNORECASE):  # a suffix, which no number has
        return Attenuation(0.0, error_db, read_attenuation(Path(text)))
    return Attenuation(quantity(text, ATTENUATION, "--attenuation"), error_db)
