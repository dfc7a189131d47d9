"""Render templates into one HTML page, and write it to disk."""

import functools
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import jinja2

from cryocal.disk import make_folder, write_whole
from cryocal.errors import InputError
from cryocal.report.text import distinct_parts, with_code
from cryocal.units import bands_text, frequency_text, temperature_text, with_interval
from cryocal.version import __version__

LEAST_REST_S = 10.0
REST_PER_WORK = 3
"""Between two refreshes of a live page, the analysis rests this many times as long as it worked."""

_MARK = b'<meta name="generator" content="cryocal '


@functools.cache
def _templates() -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader([Path(__file__).parent, Path(__file__).parents[1] / "experiments"]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    templates.filters |= {
        "bands": bands_text,
        "distinct_parts": distinct_parts,
        "headings": _headings,
        "with_code": with_code,
        "frequency": frequency_text,
        "interval": with_interval,
        "temperature": temperature_text,
    }
    templates.globals |= {"version": __version__, "plotly_js": _plotly_js}
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return templates


def _headings(rows: Sequence[Mapping[str, str]]) -> list[str]:
    """Return the headings of the columns that hold anything."""
    return [key for key in dict.fromkeys(key for row in rows for key in row) if any(row.get(key) for row in rows)]


def _plotly_js() -> str:
    from plotly.offline import get_plotlyjs

    return str(get_plotlyjs())


def render(template: str, **values: Any) -> str:
    # Templates add each figure to `drawn` as they place it, and the script at the foot draws them.
    return _templates().get_template(f"{template}.html.j2").render(drawn=[], **values)


def write_page(path: Path, page: str) -> None:
    make_folder(path.parent)
    write_whole(path, page, sync=False)


def require_replaceable(path: Path) -> None:
    """Refuse to replace a file unless it is a page that cryocal wrote."""
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Give --report a file, such as {path / 'report.html'}.")
        if not (nearest := next(each for each in path.absolute().parents if each.exists())).is_dir():
            raise InputError(f"Cannot write {path}: {nearest} is a file.")
        if not os.path.lexists(path):
            return
        if path.is_file():
            with path.open("rb") as file:
                if _MARK in file.read(500):
                    return
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from error
    raise InputError(f"{path} exists and is not a page that cryocal wrote. Give --report another name.")
