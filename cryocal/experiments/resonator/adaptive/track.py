"""What is known of one resonator during adaptive sweeps."""

from dataclasses import dataclass, field
from typing import Any, Literal

Purpose = Literal["arrival", "pilot", "block", "search", "pin", "check", "plain"]
"""A block counts towards the result. A plain sweep does too, and is taken when there is nothing to adapt to."""

_FIELDS_OF_ONE_POWER = (
    "point", "placed", "purpose", "owed", "blocks", "kept", "suspect", "is_sure", "is_free", "setbacks", "searches",
    "layout", "last_seen", "dwell_s", "wanted_dwell_s", "spent_s",
)  # fmt: skip


@dataclass
class Track:
    """Recorded by each step that decides, so that a resumed run goes on from the same knowledge.

    The names of the fields are stored in run.json, so none may be renamed.
    """

    resonator: str
    condition: int | None
    fr_hz: float
    linewidth_hz: float
    even_hz: list[float]
    """The start and stop of its even sweeps."""
    err_hz: float = 0.0
    """Of the linewidth, and twice that of the frequency."""
    known_at_dbm: float | None = None
    noise_mw_s: float = 0.0
    noise_points: int = 0
    need_mw_s: float | None = None
    reference: list[str] = field(default_factory=list)
    """The sweeps that the environment and Qc are pinned to."""
    since: str | None = None
    """The first sweep of the stretch over which they have held."""
    has_segments: bool = True
    pilots: int = 0

    # Of the power in hand.
    point: str = ""
    placed: str | None = None
    purpose: Purpose | None = None
    owed: Purpose | None = None
    """What must be taken before the next block."""
    blocks: int = 0
    kept: list[str] = field(default_factory=list)
    suspect: str | None = None
    """A sweep that the next look may spoil."""
    is_sure: bool = False
    """Whether its misfit is beyond chance."""
    is_free: bool = False
    """Whether this power must do without pinned values."""
    setbacks: int = 0
    searches: int = 0
    layout: list[float] | None = None
    """The centre, linewidth and points of its focused sweeps."""
    last_seen: list[float] | None = None
    """The frequency that the last sweep showed, and its `err_hz`."""
    dwell_s: float = 0.0
    wanted_dwell_s: float = 0.0
    spent_s: float = 0.0

    # Of this step alone.
    took_s: float = 0.0
    spoilt: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def is_own_reference(self) -> bool:
        """Whether the blocks of this power must find the environment and Qc for themselves."""
        return bool(self.reference) and self.reference[0] in self.kept

    def record(self) -> dict[str, Any]:
        """Without what has its default value, nor what belongs to a power that is done."""
        fresh, past = vars(Track("", -1, 0.0, 0.0, [])), () if self.placed else _FIELDS_OF_ONE_POWER
        return {name: value for name, value in vars(self).items() if value != fresh[name] and name not in past}
