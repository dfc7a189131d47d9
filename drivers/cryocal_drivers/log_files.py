"""Finding the newest of a fridge's log files. There may be thousands, and they are usually on a slow share."""

import contextlib
import glob
import math
from pathlib import Path

_NEWEST = 3  # just after midnight, the day's file may be empty
_FORGET_AFTER_S = 1800.0


class LogFiles:
    """Each search lists one folder. It then looks only at what is new there, and at the newest files of before."""

    def __init__(self, pattern: str) -> None:
        parts = Path(pattern).expanduser().parts
        depth = next((index for index, part in enumerate(parts, 1) if "*" in part), len(parts))
        self._top, self._rest = _escaped(Path(*parts[:depth])), [_escaped(Path(part)) for part in parts[depth:]]
        self._changed_s: dict[str, dict[Path, float]] = {}
        """When each file was last changed, by the entry of that folder which holds it."""
        self._active: set[str] = set()
        self._since_s = -math.inf

    def newest(self, now_s: float) -> list[Path]:
        """Return the few newest files, the very newest first."""
        if not 0 <= now_s - self._since_s < _FORGET_AFTER_S:  # an old file may have come into use again
            self._changed_s, self._active, self._since_s = {}, set(), now_s
        entries, known = glob.glob(self._top), self._changed_s  # noqa: PTH207
        # A day's folder is made before its files are.
        self._active |= {*(set(entries) - set(known) if known else ()), *sorted(entries)[-1:]}
        self._changed_s = {
            entry: known[entry] if entry in known and entry not in self._active else self._look_in(entry)
            for entry in entries
        }
        files = [(time_s, path, entry) for entry, own in self._changed_s.items() for path, time_s in own.items()]
        newest = sorted(files, reverse=True)[:_NEWEST]
        self._active |= {entry for _, _, entry in newest}
        return [path for _, path, _ in newest]

    def _look_in(self, entry: str) -> dict[Path, float]:
        changed_s = {}
        for path in map(Path, glob.iglob(str(Path(glob.escape(entry), *self._rest)))):  # noqa: PTH207
            with contextlib.suppress(OSError):
                changed_s[path] = path.stat().st_mtime
        return changed_s


def _escaped(path: Path) -> str:
    return "*".join(map(glob.escape, str(path).split("*")))
