"""The result type and the errors that the readers of all formats share."""

from dataclasses import dataclass

import numpy as np

from cryocal.arrays import Complexes, Reals
from cryocal.errors import InputError

UNNAMED = "the trace"


@dataclass(frozen=True)
class Contents:
    """A file's numbers, in the order of the file."""

    frequency: Reals
    frequency_unit: str | None
    """The unit of `frequency`, or None if the file does not state it."""
    parameters: dict[str, Complexes]
    notes: list[str]
    label: str = ""
    """What tells this sweep from the others in its file."""
    power_dbm: float | None = None
    magnitude_only: bool = False
    stated_parameter: str | None = None
    """The S-parameter that a comment names, for a trace that has no name of its own."""


MOST_GAPS = 0.1
"""The share of a sweep's points that may be blank or NaN."""
MAX_LINE_LENGTH = 100_000


class UnreadableFile(Exception):
    """A file is damaged or ambiguous. `read_measurement` puts the file's name before the message."""

    def __init__(self, reason: str, line_number: int | None = None) -> None:
        super().__init__(f", line {line_number}: {reason}" if line_number else f": {reason}")


class NoData(InputError):
    """The file holds no sweep at all, as opposed to a damaged sweep."""


def parameter_name(to_port: int, from_port: int) -> str:
    separator = "_" if max(to_port, from_port) > 9 else ""
    return f"S{to_port}{separator}{from_port}"


def to_complex(first: Reals, second: Reals, number_format: str, phase_unit: str | None = "deg") -> Complexes:
    """Combine real and imaginary parts ("ri"), or a linear ("ma") or dB ("db") magnitude and a phase."""
    if number_format == "ri":
        return np.stack([first, second], axis=-1).view(complex)[..., 0]
    with np.errstate(all="ignore"):
        magnitude = first if number_format == "ma" else 10 ** (first / 20)
        return np.asarray(magnitude * np.exp(1j * (second if phase_unit == "rad" else np.radians(second))))


def require_whole_last_number(text: str, last_words: list[str], line_number: int) -> None:
    """Raise an error if the file was cut off inside its last number.

    Such a file still parses, but has no final line break and fewer digits than the other rows. `last_words` holds the
    last number of each of the last rows.
    """
    if len(last_words) < 10 or not text.endswith(last_words[-1]) or last_words[-1].isalpha():
        return
    *others, last = (len(word.replace(",", ".").partition(".")[2]) for word in last_words)
    if last < min(others) - (0 if len(set(others)) == 1 else 2):
        reason = f"{last_words[-1][:30]!r} has fewer digits than the numbers above it. Was the file cut off?"
        raise UnreadableFile(f"{reason} If not, end it with a line break.", line_number)
