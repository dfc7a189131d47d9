"""A Mini-Circuits attenuator in the input lines, with one channel or four. It answers every command."""

import re

from cryocal.sim.parts import Parts

_MOST_DB, _STEP_DB = 90.0, 0.25


class Attenuator:
    greeting = b"\n"

    def __init__(self, parts: Parts) -> None:
        assert parts.config.bench.attenuator is not None
        self._wired = parts.config.bench.attenuator.channels
        self._cryostat, self._events = parts.cryostat, parts.events
        self._count = 1 if self._wired == [1] else 4
        self.restart()

    def restart(self) -> None:
        """It wakes up with no attenuation, which is the worst that its last user can have chosen."""
        self.settings_db = [0.0] * self._count
        self._connect()

    def advance(self) -> None:
        """Nothing happens between commands."""

    def handle(self, message: str) -> bytes:
        return f"{self._execute(message.strip().upper().removeprefix(':'))}\r\n".encode()

    def _execute(self, command: str) -> str:
        replies = {
            "MN?": "MN=RCDAT-8000-90" if self._count == 1 else "MN=RC4DAT-8G-90",
            "SN?": "SN=SIMULATED",
            "FIRMWARE?": "B1",
            "ATT?": " ".join(f"{each:.2f}" for each in self.settings_db),
        }
        prefix = "()SETATT=" if self._count == 1 else "CHAN:([1-4]):SETATT:"
        if (match := re.fullmatch(prefix + r"(\d{1,4}(?:\.\d+)?)", command)) is None:
            return replies.get(command, "0")
        index, wanted_db = int(match[1] or 1) - 1, float(match[2])
        setting_db = min(round(wanted_db / _STEP_DB) * _STEP_DB, _MOST_DB)
        if setting_db != self.settings_db[index] and self._cryostat.rf_on:
            # Its sections do not switch at the same instant, so for a moment all of them can be out.
            self._events.violation(f"the attenuator was stepped to {setting_db:g} dB with RF on")
        self.settings_db[index] = setting_db
        self._connect()
        self._events.record("attenuator", settings_db=list(self.settings_db))
        return "2" if wanted_db > _MOST_DB else "1"

    def _connect(self) -> None:
        first_db, second_db, *_ = *(self.settings_db[(channel - 1) % self._count] for channel in self._wired), 0.0
        self._cryostat.attenuator_db = (first_db, second_db)
