"""Expand arguments into files, including folders and the wildcards that a Windows shell does not expand."""

import glob
import os
import re
from collections.abc import Iterable
from pathlib import Path


def expand_paths(paths: Iterable[Path]) -> list[tuple[Path, bool]]:
    """Return each file, and whether it was found in a folder.

    An argument that matches no file is returned unchanged, so that the reader reports it.
    """
    found: list[tuple[Path, bool]] = []
    for argument in paths:
        for path in _matches(argument):
            found += [(file, True) for file in _files_in(path)] or [(path, False)]
    return found


def _matches(path: Path) -> list[Path]:
    # os.path, because a Path raises on names that are too long, or that Windows forbids.
    if os.path.exists(path):  # noqa: PTH110
        return [path]
    pattern = os.path.expanduser(path)  # noqa: PTH111
    for each in (pattern.replace("[", "[[]"), pattern):  # a bracket is more often part of a name than a wildcard
        if names := glob.glob(each, recursive=True):  # noqa: PTH207
            return sorted(map(Path, names), key=_natural_order)
    return [path]


def _files_in(folder: Path) -> list[Path]:
    try:
        files = [path for path in folder.iterdir() if path.is_file() and not path.name.startswith(".")]
    except OSError:
        return []
    return sorted(files, key=_natural_order)


def _natural_order(path: Path) -> tuple[list[str | int], str]:
    """Return a sort key that puts sweep_2 before sweep_10."""
    parts = re.split(r"(\d+)", str(path).casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], str(path)
