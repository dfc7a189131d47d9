"""The file of `doctor --record`: the bench's tables and every message, with nothing that identifies the lab."""

import json
import platform
import re
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path
from typing import Any

from cryocal.bench.doctor import Findings
from cryocal.config.drivers import is_shipped
from cryocal.config.simulator import built_in_address
from cryocal.disk import make_folder, read_text, write_whole
from cryocal.errors import InputError
from cryocal.version import __version__
from cryocal_drivers.line import Port
from cryocal_drivers.recording import Exchange, RecordingPort, anonymous

_KIND = "cryocal doctor recording"
_LARGEST_BYTES = 50_000_000
_PRIVATE_KEYS = re.compile(r"address|python|file")
_KEYS_LEFT_OUT = re.compile(r"options|key.*|certificate|visa_library")
_PRIVATE_TEXT = re.compile(r"[\\:@~]|^\.*/|\.[A-Za-z]\w*$")


class Recorder:
    def __init__(self, path: Path) -> None:
        """Check the file before any instrument is asked. Only an earlier recording is overwritten."""
        if path.exists() and _KIND not in read_text(path, max_bytes=_LARGEST_BYTES)[:60]:
            raise InputError(f"{path} exists and holds something else. Give --record another file.")
        make_folder(path.parent)
        self._path = path
        self._exchanges: dict[str, list[Exchange]] = {}

    def port(self, role: str, port: Port) -> Port:
        return RecordingPort(port, self._exchanges.setdefault(role, []))

    def save(self, bench: dict[str, Any], findings: list[Findings], time_s: float, *, simulated: bool) -> None:
        """Write the file. `bench` is that table of the configuration, as the user wrote it."""
        secrets = [field.strip() for each in findings for field in (each.identity or "").split(",")[2:3]]  # serials
        tables = _without_secrets(bench, secrets, is_private=False)
        for role, table in tables.items():
            if isinstance(table, dict) and "address" in table:
                table["address"] = built_in_address(role)
        recording = {
            "kind": _KIND,
            "format": 1,
            "simulated": simulated,
            "time_s": time_s,  # a replay judges the age of a reading by this
            "software": {
                "cryocal": __version__,
                "python": platform.python_version(),
                "system": platform.system(),
                **{name: version(name) for name in ("pyvisa", "pyvisa-py", "pyserial")},
            },
            "bench": tables,
            # What a lab's own driver sends is unknown, and may be a password.
            "exchanges": {
                role: anonymous(exchanges, secrets)
                for role, exchanges in self._exchanges.items()
                if is_shipped(role, bench[role]["driver"])
            },
        }
        write_whole(self._path, json.dumps(recording, indent=1) + "\n")


def _without_secrets(value: Any, secrets: list[str], *, is_private: bool) -> Any:
    """Return a table with stand-ins for its addresses and paths, and add those to `secrets`."""
    if isinstance(value, dict):
        return {
            key: _without_secrets(each, secrets, is_private=is_private or bool(_PRIVATE_KEYS.fullmatch(key)))
            for key, each in value.items()
            if not _KEYS_LEFT_OUT.fullmatch(key)
        }
    if isinstance(value, list):
        return [_without_secrets(each, secrets, is_private=is_private) for each in value]
    if isinstance(value, str) and (is_private or _PRIVATE_TEXT.search(value)):
        secrets += [value, *_hosts_in(value)]
        return "/hidden"
    return value


def _hosts_in(address: str) -> Iterator[str]:
    if host := re.match(r"TCPIP\d*::([^:]+)|\w+://([^:/]+)", address, re.IGNORECASE):
        yield host[1] or host[2]
