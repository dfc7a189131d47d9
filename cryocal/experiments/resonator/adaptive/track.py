"""What is known of one resonator during adaptive sweeps."""

import copy
from dataclasses import dataclass, field, fields
from typing import Any, Literal

from cryocal.config.stored_types import require_field_types
from cryocal.errors import InputError

Purpose = Literal["arrival", "pilot", "block", "search", "pin", "check", "plain"]
"""Why a sweep is taken. Only "block" and "plain" sweeps count towards the result.

- arrival: shows that the switches have left the standards.
- pilot: estimates how long to average.
- block: is one part of the average at one power.
- search: looks for a resonance that was lost.
- pin: measures the environment and Qc at high power, so that later fits can hold them fixed.
- check: tests at high power whether those values still hold.
- plain: is an evenly spaced sweep, taken when there is nothing to adapt to.
"""

_STORED_NAMES = {
    "power_step": "point",
    "placed_sweep": "placed",
    "next_purpose": "owed",
    "is_misfit_certain": "is_sure",
    "is_unpinned": "is_free",
    "retries": "setbacks",
    "rejected": "spoilt",
    "stretch_start": "since",
}
"""The keys in run.json of the fields that have another name there."""

_FIELDS_OF_ONE_POWER = (
    "power_step", "placed_sweep", "purpose", "next_purpose", "blocks", "kept", "suspect", "is_misfit_certain",
    "is_unpinned", "retries", "searches", "layout", "last_seen", "dwell_s", "wanted_dwell_s", "spent_s",
    "range_db",
)  # fmt: skip


@dataclass
class Track:
    """What is known of one resonator. Each `Adapt` step stores it, so that a resumed run decides in the same way.

    The fields are stored in run.json. A field that is renamed needs an entry in `_STORED_NAMES`.
    """

    resonator: str
    condition: int | None
    fr_hz: float
    linewidth_hz: float
    even_hz: list[float]
    """Start and stop of the evenly spaced sweeps."""
    err_hz: float = 0.0
    """Standard error of the linewidth. That of the frequency is half of this."""
    known_at_dbm: float | None = None
    """Power at which the linewidth was last measured."""
    noise_mw_s: float = 0.0
    """Variance of one quadrature of S, times the source power and the time per point."""
    noise_points: int = 0
    """Number of points from which the noise was estimated."""
    need_mw_s: float | None = None
    """Duration times the squared relative error of Qi, at 1 mW."""
    reference: list[str] = field(default_factory=list)
    """Names of the sweeps from which the fixed environment and Qc are taken."""
    clearest: list[str] = field(default_factory=list)
    """For a single trace, the sweeps that fix Qc and φ. A later reference then need only measure the gain."""
    highest_dbm: float | None = None
    """The highest power that this resonator is given."""
    highest_level_dbm: float | None = None
    """The highest level before its attenuator that the source has given. The analyser accepts it in any range."""
    repeat: int | None = None
    is_gain_stale: bool = False
    """Whether the run has been extended since the reference was taken."""
    stretch_start: str | None = None
    """Name of the first sweep since which the environment and Qc have not changed."""
    has_segments: bool = True
    """Whether the analyser can take segment sweeps."""
    pilots: int = 0
    """Number of sweeps so far that are not part of the result."""

    # These describe the power that is being measured.
    power_step: str = ""
    """Name of the first planned sweep at this power."""
    placed_sweep: str | None = None
    """Name of the sweep that was last added to the plan. The next decision reviews it."""
    purpose: Purpose | None = None
    next_purpose: Purpose | None = None
    """The kind of sweep that must be taken before the next block."""
    range_db: float | None = None
    """The attenuator's setting that the analyser chose for this power."""
    blocks: int = 0
    kept: list[str] = field(default_factory=list)
    """Names of the blocks that count towards the result."""
    suspect: str | None = None
    """Name of a sweep that the next sweep at high power may cause to be rejected."""
    is_misfit_certain: bool = False
    """Whether the misfit of the suspect sweep is too large to be chance."""
    is_unpinned: bool = False
    """Whether this power must be fitted without a fixed environment and Qc."""
    retries: int = 0
    searches: int = 0
    layout: list[float] | None = None
    """Centre, linewidth and number of points of the focused sweeps."""
    last_seen: list[float] | None = None
    """The frequency that the last sweep showed, and its `err_hz`."""
    dwell_s: float = 0.0
    """Measuring time of the kept blocks in one direction, without overhead."""
    wanted_dwell_s: float = 0.0
    spent_s: float = 0.0
    """Duration of all sweeps taken for this power."""

    # These describe this step alone.
    took_s: float = 0.0
    """Duration of the sweep that was just reviewed."""
    rejected: list[str] = field(default_factory=list)
    """Names of the sweeps that this step removed from the result."""
    warnings: list[str] = field(default_factory=list)

    @property
    def is_own_reference(self) -> bool:
        """Whether the environment and Qc are fitted from the blocks of this power itself."""
        return bool(self.reference) and self.reference[0] in self.kept

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "Track":
        """Read a track that `record` wrote."""
        keys = {each.name: _STORED_NAMES.get(each.name, each.name) for each in fields(cls)}
        values = {name: copy.copy(record[key]) for name, key in keys.items() if key in record}
        try:
            require_field_types(cls, values)
            return cls(**values)
        except (TypeError, ValueError) as error:
            raise InputError(f"A decision in run.json is damaged: {error}. Restore the file from a copy.") from error

    def record(self) -> dict[str, Any]:
        """Return the track as it is stored, without default values or the fields of a finished power."""
        defaults = vars(Track("", -1, 0.0, 0.0, []))
        finished = () if self.placed_sweep else _FIELDS_OF_ONE_POWER
        return {
            _STORED_NAMES.get(name, name): value
            for name, value in vars(self).items()
            if value != defaults[name] and name not in finished
        }
