"""Prepare sentences and names for a page."""

import os
import re
from collections.abc import Iterable

from markupsafe import Markup, escape

_LONGEST_WHOLE_NAME = 24
_SHORTEST_CUT = 8


def with_code(text: str) -> Markup:
    """Escape a sentence, and set what stands between backticks as code."""
    parts = re.split(r"`([^`\n]+)`", text)
    return Markup().join(
        Markup("<code>{}</code>").format(part) if index % 2 else escape(part) for index, part in enumerate(parts)
    )


def distinct_parts(names: Iterable[str]) -> list[str]:
    """Return long names without the start that they share, so that a narrow column shows how they differ."""
    names = list(names)
    if max(map(len, names), default=0) <= _LONGEST_WHOLE_NAME:
        return names
    separators = "/\\" if len(set(names)) == 1 else "/\\_"
    shared = os.path.commonprefix(names)  # noqa: RUF071 - by characters, because the start of a file's name is meant too
    cut = 1 + max(map(shared.rfind, separators))
    if cut < _SHORTEST_CUT or not all(name[cut:] for name in names):
        return names
    return [f"…{name[cut:]}" for name in names]
