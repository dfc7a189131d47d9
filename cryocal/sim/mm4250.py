"""The driver boards of Menlo MM4250 switches. A message is the number of a board and a USB report in hex."""

import re

from cryocal.sim.parts import Parts

# The high-voltage lines of ways 1 to 6, and of the internal short, load and open.
_WAYS = {0x142004: 1, 0x041044: 2, 0x010182: 3, 0x008282: 4, 0x020482: 5, 0x0C4004: 6, 0x000800: 7, 0x000001: 8, 0: 9}


class Mm4250:
    def __init__(self, parts: Parts) -> None:
        assert parts.config.bench.switches is not None
        self._count = len(parts.config.bench.switches.outputs)
        self._cryostat, self._events = parts.cryostat, parts.events
        self.restart()

    def restart(self) -> None:
        """Without its voltage a switch opens."""
        self._buffers = {board: bytes(6) for board in range(1, self._count + 1)}
        self._cryostat.closed_ways.update({board: {_WAYS[0]} for board in self._buffers})

    def advance(self) -> None:
        """Nothing happens between commands."""

    def handle(self, message: str) -> bytes:
        match = re.fullmatch(r"(\d)((?: [0-9a-f]{2})+)\??", message)
        if match is None or (board := int(match[1])) not in self._buffers:
            return b""
        command, *data = bytes.fromhex(match[2])
        if command == 0 and len(data) == 6:
            self._buffers[board] = bytes(data)
        elif command == 1:
            return bytes([command, *self._buffers[board], 0]).hex(" ").encode() + b"\n"
        elif command == 2:
            self._apply(board)
        return b""

    def _apply(self, board: int) -> None:
        lines = self._buffers[board]
        if lines[:3] != lines[3:] or (way := _WAYS.get(int.from_bytes(lines[:3], "big"))) is None:
            self._events.violation(f"switch {board} was given the lines {lines.hex()}, which are not one way")
            return
        self._cryostat.pulse(board, None, close=False, length_s=0.0)  # the same rules hold, but there is no heat
        if not self._cryostat.faults.holds("stuck_switch", "switches", board):
            self._cryostat.closed_ways[board] = {way}
