"""`[bench.inputs]`: the attenuation from the analyser to the chip."""

import bisect
import itertools
import math
import statistics
from collections.abc import Iterable, Iterator
from typing import Annotated

from pydantic import Field, StringConstraints

from cryocal.config.problems import Problem
from cryocal.config.section import Attenuation, Frequency, Section


class AttenuationRow(Section):
    frequency_hz: Frequency = Field(ge=0, le=1e12)
    """The frequency. It must rise from row to row."""
    attenuation_db: Attenuation = Field(ge=0, le=200)
    """The attenuation at that frequency."""


class InputsConfig(Section):
    attenuation_db: Attenuation = Field(default=0.0, ge=0, le=200)
    """The attenuation from the analyser to the chip, cables included. Give this, a table or a file. With those, cryocal
    sets it to their mean over the bands of the experiment, for forecasts.
    """
    attenuation_table: list[AttenuationRow] | None = Field(default=None, min_length=2)
    """Two or more rows, in place of `attenuation`. Like a file, they are interpolated and never extrapolated, so a
    resonator outside them gets no photon number.
    """
    attenuation_file: Annotated[str, StringConstraints(min_length=1, max_length=1000)] | None = None
    """In place of `attenuation`, a file beside this one: the line's S21 as Touchstone, or two columns of frequency and
    dB. The run keeps its values.
    """
    attenuation_error_db: Attenuation = Field(default=0.0, ge=0, le=30)
    """The standard deviation of the attenuation."""

    @property
    def curve(self) -> list[tuple[float, float]]:
        """The table as pairs of Hz and dB. It is empty if the attenuation is one number."""
        return [(row.frequency_hz, row.attenuation_db) for row in self.attenuation_table or ()]

    @property
    def text(self) -> str:
        values_db = [db for _, db in self.curve]
        return f"{min(values_db):.1f} to {max(values_db):.1f} dB" if values_db else f"{self.attenuation_db:g} dB"

    def with_curve(self, curve: Iterable[tuple[float, float]]) -> "InputsConfig":
        rows = [AttenuationRow.model_construct(frequency_hz=hz, attenuation_db=db) for hz, db in curve]
        median_db = statistics.median(row.attenuation_db for row in rows)
        return self.model_copy(update={"attenuation_table": rows, "attenuation_db": median_db})

    def increased_by(self, added_db: float) -> "InputsConfig":
        """Return the inputs with more attenuation at every frequency."""
        increased = self.with_curve((hz, db + added_db) for hz, db in self.curve) if self.curve else self
        return increased.model_copy(update={"attenuation_db": self.attenuation_db + added_db})

    def typical_of(self, bands_hz: Iterable[tuple[float, float]]) -> "InputsConfig":
        """Set `attenuation_db` for these bands. It is a mean of power ratios, which set the time of averaging."""
        values_db = (self.db_at(low + (high - low) * step / 20) for low, high in bands_hz for step in range(21))
        if not (ratios := [10 ** (db / 10) for db in values_db if db is not None]):
            return self
        return self.model_copy(update={"attenuation_db": round(10 * math.log10(statistics.fmean(ratios)), 1)})

    def db_at(self, frequency_hz: float) -> float | None:
        """Return the attenuation at a frequency, or None outside the table. It is never extrapolated."""
        if not (rows := self.attenuation_table):
            return self.attenuation_db
        if not rows[0].frequency_hz <= frequency_hz <= rows[-1].frequency_hz:
            return None
        index = max(bisect.bisect_left(rows, frequency_hz, key=lambda row: row.frequency_hz), 1)
        low, high = rows[index - 1], rows[index]
        share = (frequency_hz - low.frequency_hz) / (high.frequency_hz - low.frequency_hz)
        return low.attenuation_db + share * (high.attenuation_db - low.attenuation_db)


def input_problems(inputs: InputsConfig | None) -> Iterator[Problem]:
    """Yield the mistakes in the table as the user wrote it."""
    if inputs is None:
        return
    given = inputs.model_fields_set & {"attenuation_db", "attenuation_table", "attenuation_file"}
    if not given:
        yield "bench.inputs.attenuation", "is missing; or give attenuation_table or attenuation_file"
    elif len(given) > 1:
        yield "bench.inputs", "takes only one of attenuation, attenuation_table and attenuation_file"
    for number, (before, row) in enumerate(itertools.pairwise(inputs.curve), 2):
        if row[0] <= before[0]:
            yield f"bench.inputs.attenuation_table[{number}].frequency", "must be above the one before it"
