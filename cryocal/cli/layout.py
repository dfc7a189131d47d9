"""Text, tables and warnings, laid out to fit the terminal."""

import re
import textwrap
from collections.abc import Iterable, Mapping, Sequence

from cryocal.cli.console import say

WIDTH = 100
_MOST_WARNINGS = 5
_MOST_NOTES = 3
_MOST_NAMING_COLUMNS = 3


class Unbroken(str):
    """A path or a command. It stays on one line, so that it can be copied."""

    __slots__ = ()


def wrapped(text: str, lead: str = "", indent: int = 0) -> str:
    """Break the text between words. The first line starts with `lead`, and the others with `indent` spaces."""
    if isinstance(text, Unbroken) or len(lead + text) <= WIDTH:
        return lead + text
    return textwrap.fill(
        text, WIDTH, initial_indent=lead, subsequent_indent=" " * indent, break_long_words=False, break_on_hyphens=False
    )


def show_table(rows: Mapping[str, str], width: int = 0) -> None:
    """Print labelled lines. The labels take at least `width` columns."""
    width = max([width, *map(len, rows)])
    for label, text in rows.items():
        print(wrapped(text, f"{label:<{width}}  ", width + 2))


def show_columns(rows: list[dict[str, str]], *, whole: bool = False) -> None:
    """Print the rows as a table with a heading for each key. Empty columns are left out.

    Unless it must stay `whole`, a table that is too wide is printed in parts, each with the columns that name the rows.
    """
    headings = list(dict.fromkeys(key for row in rows for key in row if any(each.get(key) for each in rows)))
    widths = {key: max(len(key), *(len(row.get(key, "")) for row in rows)) for key in headings}
    leads = (headings[:count] for count in range(1, _MOST_NAMING_COLUMNS + 1))
    naming = next((keys for keys in leads if len({tuple(map(row.get, keys)) for row in rows}) == len(rows)), None)
    naming = naming or headings[:1]
    parts = [headings[: len(naming) + 1]]
    for key in headings[len(naming) + 1 :]:
        if not whole and sum(widths[each] + 2 for each in parts[-1]) + widths[key] > WIDTH:
            parts.append(list(naming))
        parts[-1].append(key)
    for number, part in enumerate(parts):
        if number:
            print()
        for row in (dict(zip(part, part, strict=True)), *rows):
            print("  ".join(row.get(key, "").ljust(widths[key]) for key in part).rstrip())


def show_blocks(blocks: Iterable[str | list[dict[str, str]]], *, whole: bool = False) -> None:
    """Print lines of text and tables."""
    for block in blocks:
        if isinstance(block, str):
            print(wrapped(block))
        else:
            show_columns(block, whole=whole)


def show_warnings(warnings: Sequence[str]) -> None:
    """Print every warning."""
    for warning in warnings:
        say(wrapped(warning, "Warning: ", 2))


def show_first_warnings(warnings: Sequence[str], *, verbose: bool, also_in: str = "") -> None:
    """Print one warning of each of the first kinds, and say how many more there are and where."""
    _show_first("Warning", warnings, _MOST_WARNINGS, verbose, also_in)


def show_first_notes(notes: Sequence[str], *, verbose: bool, label: str = "Note") -> None:
    _show_first(label, notes, _MOST_NOTES, verbose, "")


def _show_first(label: str, texts: Sequence[str], most: int, verbose: bool, also_in: str) -> None:
    shown = list(texts)
    if not verbose and len(texts) > most:
        kinds: dict[str, list[str]] = {}
        for text in texts:
            kinds.setdefault(_kind_of(text), []).append(text)
        shown = [f"{first} ({len(others)} more like this.)" if others else first for first, *others in kinds.values()][
            :most
        ]
    for text in shown:
        say(wrapped(text, f"{label}: ", 2))
    if more := len(texts) - len(shown):
        where = f", and so does {also_in}" if also_in else ""
        say(wrapped(f"{more} more are not shown. --verbose lists them all{where}.", f"{label}: ", 2))


def _kind_of(text: str) -> str:
    """Return a message without its numbers, and without the file or resonator that it names before a colon."""
    return re.sub(r"[-+]?\d[\d.]*(e[-+]?\d+)?", "#", re.sub(r"^.*?: (?=[A-Z])", "", text))
