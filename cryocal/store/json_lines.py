"""Parse the lines of a plan or a journal, of which a long run has tens of thousands."""

import codecs
import json
from collections.abc import Callable
from typing import Any

_WORTH_AN_IMPORT_BYTES = 2_000_000


def line_parser(size_bytes: int) -> Callable[[bytes], Any]:
    """Return a parser for this many bytes of lines. It raises `ValueError` or `RecursionError` for a damaged one."""
    if size_bytes < _WORTH_AN_IMPORT_BYTES:
        return _parse
    from pydantic_core import from_json  # nearly four times as fast, but its import would slow `status`

    def parse_quickly(line: bytes) -> Any:
        try:
            return from_json(line)
        except ValueError:  # it is stricter, for example with a file name that is not valid Unicode
            return _parse(line)

    return parse_quickly


def _parse(line: bytes) -> Any:
    return json.loads(line.removeprefix(codecs.BOM_UTF8).decode())
