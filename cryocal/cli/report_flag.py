"""`--report FILE`, which the commands on files share."""

from pathlib import Path
from typing import Annotated

import typer

ReportFlag = Annotated[
    Path | None, typer.Option("--report", metavar="FILE", help="Write one HTML page of plots that works offline.")
]


def checked_report(path: Path | None) -> Path | None:
    """Before the work, so that a name that will not do costs no wait."""
    if path is not None:
        from cryocal.report.rendering import require_replaceable

        require_replaceable(path := path.expanduser())
    return path
