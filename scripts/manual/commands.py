"""The reference of the commands, written from their definitions."""

from collections.abc import Iterator
from typing import Any

import typer.main

from cryocal.cli import app
from manual.markdown import escaped, page, table

_INTRODUCTION = """
`cryocal COMMAND --help` prints the same text, and `cryocal --version` the version.

| Exit status | Meaning |
| --- | --- |
| 0 | done and good |
| 1 | it ran, but an instrument, the disk, the calibration, a check or a fit failed |
| 2 | bad input |
| 130 | interrupted |

With `--json`, standard output holds one JSON document. An error gives `{"error": ...}`, unless the flags themselves are
wrong. `plan` gives `steps`, `sweeps`, `pulses`, `duration_s` and `bytes`. `status` gives `state` (`running`, `paused`,
`interrupted`, `failed` or `complete`), `steps_done`, `steps_total` and `reason`. `analyze` gives the summary of
[the run folder](run-folder.md), and `report`. Tracebacks go to the run's `run.log`, and to `errors.log` in
the state folder.
"""


def commands_page() -> str:
    commands = dict(_commands(typer.main.get_command(app), ""))
    overview = [
        (f"[`{name}`](#{name.replace(' ', '-')})", _paragraphs(each.help)[0]) for name, each in commands.items()
    ]
    parts = [table(("Command", "Purpose"), overview), _INTRODUCTION]
    for name, command in commands.items():
        shown = [each for each in command.params if not getattr(each, "hidden", False)]
        arguments = [_name(each) for each in shown if each.param_type_name == "argument"]
        rows = [(f"`{_name(each)}`", _meaning(each)) for each in shown]
        parts += [f"## {name}", f"`{' '.join(['cryocal', name, *arguments])}`", *_paragraphs(command.help)]
        parts += [table(("Argument or flag", "Meaning"), rows)] if rows else []
    return page("Commands", parts)


def _commands(group: Any, prefix: str) -> Iterator[tuple[str, Any]]:
    for name, command in group.commands.items():
        if hasattr(command, "commands"):
            yield from _commands(command, f"{prefix}{name} ")
        else:
            yield prefix + name, command


def _paragraphs(text: str) -> list[str]:
    return [escaped(" ".join(each.split())) for each in text.replace("\b", "").split("\n\n")]


def _name(parameter: Any) -> str:
    value = (parameter.metavar or parameter.name.upper()).replace("|", " / ")
    if parameter.param_type_name == "argument":
        value += "..." if parameter.nargs == -1 and "..." not in value else ""
        return value if parameter.required or value.startswith("[") else f"[{value}]"
    flags = ", ".join([*parameter.opts, *parameter.secondary_opts])
    return flags if parameter.is_flag else f"{flags} {value}"


def _meaning(parameter: Any) -> str:
    text, default = (
        escaped(" ".join((parameter.help or "").split())),
        getattr(parameter.default, "value", parameter.default),
    )
    if parameter.required and parameter.param_type_name == "option":
        return f"{text} Required."
    return f"{text} Default: `{default}`." if type(default) in (str, int, float) and default != "" else text
