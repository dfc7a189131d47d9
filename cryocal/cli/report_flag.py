"""The `--report FILE` flag of the commands that work on files."""

from pathlib import Path
from typing import Annotated

import typer

ReportFlag = Annotated[
    Path | None, typer.Option("--report", metavar="FILE", help="Write one HTML page of plots that works offline.")
]


def checked_report(path: Path | None) -> Path | None:
    """Check the report's path before the work starts, so that a bad path fails at once."""
    if path is not None:
        from cryocal.report.rendering import require_replaceable

        require_replaceable(path := path.expanduser())
    return path
