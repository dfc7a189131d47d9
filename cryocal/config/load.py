"""Text to a validated configuration, with every mistake reported under its key."""

import difflib
import re
import tomllib
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from cryocal.config.bench import BenchConfig
from cryocal.config.experiment import ExperimentSettings, SweepConfig
from cryocal.config.problems import Problem
from cryocal.config.restore import section_in
from cryocal.config.root import Config
from cryocal.config.section import Section, key_of, unit_of
from cryocal.config.validation.general import sweep_problems
from cryocal.disk import read_text
from cryocal.errors import InputError

SectionT = TypeVar("SectionT", bound=Section)

_MAX_BYTES = 1_000_000
_LONGEST_LINE = 20_000
_DEEP_KEY = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"[^"]*+"|'[^']*+')[ \t]*+){50}""")
_LONGEST_KEY = 1000
_MOST_MISTAKES = 60
_BOUNDS = {"gt": "above", "ge": "at least", "lt": "below", "le": "at most"}
_SHAPES = {
    "model_type": "must be a table",
    "model_attributes_type": "must be a table",
    "list_type": "must be a list, or tables headed [[like.this]]",
}


def read_config_text(path: Path) -> str:
    return read_text(path, max_bytes=_MAX_BYTES)


def parse_table(text: str, source: str) -> dict[str, Any]:
    _require_plain_shape(text, source)
    try:
        table = tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{source} has lists or tables nested too deeply. Is it the right file?") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{source} is not valid TOML: {error}{_quote_line(text, str(error))}") from error
    except ValueError:
        raise InputError(f"{source} holds a number with thousands of digits. Correct it.") from None
    refuse(((key, "is yours to enter, from your own wiring and data sheets") for key in _left_open(table, "")), source)
    return table


def _require_plain_shape(text: str, source: str) -> None:
    """Refuse a key with very many dots, which the TOML parser would work on for minutes."""
    for number, line in enumerate(text.split("\n"), 1):
        if len(line) > _LONGEST_LINE or _DEEP_KEY.search(line):
            raise InputError(
                f"{source}, line {number}, is too long or has a key with too many parts: {line[:40]!r}... "
                f"A line may have {_LONGEST_LINE} characters; a long list may be written over several lines."
            )


def validate_config(table: Mapping[str, Any], settings_type: type[ExperimentSettings], source: str) -> Config:
    """Validate each key by itself. `settings_type` is the class of the `[experiment]` table."""
    problems: list[Problem] = []
    if isinstance(experiment := table.get("experiment"), dict):
        try:
            settings = settings_type.model_validate(experiment)
        except ValidationError as error:
            settings = settings_type.model_construct()  # so that mistakes in the other tables are reported too
            explained = (_explain(settings_type, details) for details in error.errors())
            problems = [(f"experiment.{key}".rstrip("."), message) for key, message in explained]
        table = {**table, "experiment": settings}
    config = _validate(Config, table, source, problems)
    refuse(problems, source)
    return config


def change_sweep(sweep: SweepConfig, changes: Mapping[str, object], bench: BenchConfig) -> SweepConfig:
    """Return a sweep with some keys replaced. They are validated as if they were in the file."""
    given = {name: value for name, value in sweep if value is not None and name in SweepConfig.model_fields}
    table = {key_of(name): f"{value!r} {unit_of(name)}" if unit_of(name) else value for name, value in given.items()}
    changed = _validate(SweepConfig, table | dict(changes), "The sweep")
    refuse(sweep_problems(changed, bench), "The sweep")
    return changed


def _left_open(value: object, key: str) -> Iterator[str]:
    """Find the placeholders that the examples of real benches hold wherever a guess could do harm."""
    if len(key) > _LONGEST_KEY:  # nested so deeply that validation will refuse it
        return
    if isinstance(value, dict):
        for name, inner in value.items():
            yield from _left_open(inner, f"{key}.{name}".lstrip("."))
    elif isinstance(value, list):
        for number, inner in enumerate(value, 1):
            yield from _left_open(inner, f"{key}[{number}]")
    elif value == "ENTER":
        yield key


def _quote_line(text: str, message: str) -> str:
    _, found, place = message.rpartition("(at line ")
    if not found:
        return "."
    line = text.split("\n")[int(place.split(",")[0]) - 1].strip()[:200]
    bare = re.sub(r'"[^"]*"|#.*', "", line)
    if odd := [letter for letter in bare if not letter.isascii() and letter not in "µ°"]:
        advice = f"\nRetype it: it holds a {unicodedata.name(odd[0], 'character').lower()} outside quotes."
    elif "\\" in line:
        advice = "\nPut text with backslashes in single quotes."
    elif "=" in bare and '"' not in line:
        advice = '\nText and values with units need quotes, as in start = "3 GHz".'
    else:
        advice = ""
    return f"\n  {line}{advice}"


def validate_section(section: type[SectionT], table: Mapping[str, Any], source: str) -> SectionT:
    """Validate a table that stands by itself."""
    return _validate(section, table, source)


def _validate(section: type[SectionT], table: Mapping[str, Any], source: str, more: Iterable[Problem] = ()) -> SectionT:
    try:
        return section.model_validate(table)
    except ValidationError as error:
        refuse([*(_explain(section, details) for details in error.errors()), *more], source)
        raise


def refuse(problems: Iterable[Problem], source: str) -> None:
    lines = [f"\n  {key[:200]}: {message[:600]}" for key, message in problems]
    if lines:
        count = "a mistake" if len(lines) == 1 else f"{len(lines)} mistakes"
        shown = lines if len(lines) <= _MOST_MISTAKES else [*lines[:_MOST_MISTAKES], "\n  ..."]
        raise InputError(f"{source} has {count}:{''.join(shown)}") from None


def _explain(root: type[Section], details: ErrorDetails) -> Problem:
    place, context = details["loc"], details.get("ctx", {})
    if not place:  # a rule of the whole table
        return "", str(context.get("error", details["msg"]))
    key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in place).lstrip(".")
    *tables, last = (part for part in place if isinstance(part, str))
    fields = _fields_at(root, tables)
    if details["type"] == "extra_forbidden":
        close = difflib.get_close_matches(last.lower(), fields, n=1)
        return key, "unknown key; " + (f"did you mean {close[0]!r}?" if close else f"use {', '.join(fields)}")
    if details["type"] == "missing":
        return key, "is missing"
    if details["type"] == "value_error":
        return key, str(context["error"])
    for bound, words in _BOUNDS.items():
        if bound in context:
            return key, f"must be {words} {context[bound]:.10g} {unit_of(fields.get(last, ''))}".rstrip()
    if details["type"] == "too_long":
        return key, f"has {context['actual_length']} entries, and may have at most {context['max_length']}"
    message = _SHAPES.get(details["type"], details["msg"].replace("Input should", "must"))
    return key, f"{message}, not {repr(details['input'])[:60]}"


def _fields_at(section: type[Section], tables: list[str]) -> dict[str, str]:
    """Return the field name for each key of the table that `tables` lead to."""
    fields = {key_of(name): name for name in section.model_fields}
    if not tables:
        return fields
    inner = section_in(section.model_fields[fields[tables[0]]].annotation) if tables[0] in fields else None
    return _fields_at(inner, tables[1:]) if inner else {}  # a table whose keys the user chooses has no fields
