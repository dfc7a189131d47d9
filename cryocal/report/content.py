"""What an experiment contributes to a run's page and to the terminal."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

Tone = Literal["good", "doubt", "bad", "open"]
Block = str | list[dict[str, str]]
"""A line of text, or a table given as rows."""


@dataclass(frozen=True)
class Answer:
    """One box on the first screen of a page."""

    question: str
    tone: Tone
    headline: str
    details: Sequence[str] = ()


@dataclass(frozen=True)
class Page:
    """The part of a run's page that depends on the experiment."""

    answer: Answer
    template: str
    values: Mapping[str, Any]
    """The values that the template needs."""
    facts: Mapping[str, str] = field(default_factory=dict)
    """Rows for the table of settings."""
    attention: Sequence[str] = ()
    """Doubts that are not among the warnings of the summary."""


@dataclass(frozen=True)
class Printout:
    """What the terminal shows of a run's results."""

    blocks: Sequence[Block] = ()
    rows: Mapping[str, str] = field(default_factory=dict)
    """Labelled lines for the closing table."""
    details: Sequence[Block] = ()
    """What `--verbose` shows in place of `blocks`."""
    detail_rows: Mapping[str, str] = field(default_factory=dict)
    """The rows that `--verbose` adds."""
    doubts: Sequence[str] = ()
    """Reasons for care that are not among the warnings, each as part of a sentence."""
    titles: Mapping[str, str] = field(default_factory=dict)
    """What to call things in warnings, by the name that they have in the files."""
    next_command: str = ""
    """The command to suggest after a good run. `{run}` stands for the run's folder."""


def result_answer(tone: Tone, headline: str, details: Sequence[str] = ()) -> Answer:
    return Answer("What is the result?", tone, headline, list(details))


def no_result(why: str, *, live: bool) -> Answer:
    return result_answer("open" if live else "bad", "None yet" if live else "None", [why])


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def with_titles(text: str, titles: Mapping[str, str]) -> str:
    """Replace each name that the files use by its title. A name within a path or a sweep's name is kept."""
    if not titles:
        return text
    names = "|".join(map(re.escape, titles))
    return re.sub(rf"(?<![\w/\\\"'-])({names})(?![\w/\\-]|\.\w)", lambda found: titles[found[0]], text)
