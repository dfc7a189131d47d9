"""The options with which the user says how to read a file."""

from dataclasses import dataclass

from cryocal.errors import InputError
from cryocal.units import FREQUENCY

HZ_PER_UNIT = {unit: float(scale) for unit, scale in FREQUENCY.scales.items()}
_CHOICES = {
    "frequency_unit": tuple(HZ_PER_UNIT),
    "number_format": ("ri", "ma", "db"),
    "phase_unit": ("deg", "rad"),
    "repeats": ("mean", "first", "last"),
}


@dataclass(frozen=True)
class ReadOptions:
    """Options for reading, named after their flags. A value of None is taken from the file, or inferred."""

    columns: tuple[str, ...] | None = None
    """A name for each column of a table, in place of its header."""
    frequency_unit: str | None = None
    number_format: str | None = None
    phase_unit: str | None = None
    ports: tuple[int, ...] | None = None
    """The file's ports that become port 1 and port 2."""
    parameter: str | None = None
    repeats: str | None = None
    datasets: tuple[str, ...] | None = None
    """The arrays of a container to take as columns, the frequency first."""
    sweep: int | None = None
    """Which of several sweeps in one file to take, counted from 1."""
    center_hz: float | None = None
    """The frequency that a column of detunings is counted from."""

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if (value := getattr(self, name)) not in (None, *choices):
                raise InputError(f"--{name.replace('_', '-')} must be one of {', '.join(choices)}, not {value!r}.")
        if self.sweep is not None and self.sweep < 1:
            raise InputError(f"--sweep counts from 1, so it cannot be {self.sweep}.")
        if self.center_hz is not None and not 0 < self.center_hz < 1e13:
            raise InputError(f"--center must be a frequency above zero, such as 6GHz, not {self.center_hz:g} Hz.")
        ports = self.ports
        if ports is not None and not (len(ports) in (1, 2) and len(set(ports)) == len(ports) and min(ports) > 0):
            raise InputError("--ports takes one port or two different ones, counted from 1, as in --ports 3,4.")


def frequency_unit_named(word: str) -> str | None:
    return next((unit for unit in HZ_PER_UNIT if unit.lower() == word.lower()), None)
