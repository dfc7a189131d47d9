"""Keep the page of a check, and the pages of the run that it concerns, true to how the check ended."""

import contextlib
import logging
from collections.abc import Iterator
from pathlib import Path

from cryocal.app.configuration import Setup
from cryocal.check.result import Check
from cryocal.errors import CryocalError, explain
from cryocal.shell import quoted
from cryocal.store.checks import checks_folder, read_cooldown
from cryocal.store.folder import RunFolder

log = logging.getLogger(__name__)


def show_check(check: Check, setup: Setup, run: RunFolder, error: BaseException | None = None) -> None:
    """Write the pages. A failure is only a warning, because the verdict is still valid."""
    try:
        from cryocal.check.page import write_check_page  # the templates are slow to import
        from cryocal.report.page import update_checks

        history = read_cooldown(run)
        if check.folder is None:  # the check could not be stored
            history.append(check.findings())
        next_step = _next_step(check, Path(setup.source), run.path)
        check.report = write_check_page(
            _page(run), check, run.path, history, next_step, explain(error) if error else None
        )
        with contextlib.suppress(OSError, CryocalError):  # the run may be read-only
            update_checks(run)
    except Exception as fault:
        log.exception("Could not draw the check.")
        check.warnings.append(f"The page could not be written. {explain(fault)}")


@contextlib.contextmanager
def showing_failure(setup: Setup, run: RunFolder) -> Iterator[None]:
    """If the block fails before it has written the check's page, replace the earlier page by one that says so."""
    before = _written_ns(run)
    try:
        yield
    except BaseException as error:
        try:
            if before is not None and _written_ns(run) == before:
                from cryocal.check.page import write_unfinished_page

                simulated = setup.config.is_simulated
                write_unfinished_page(_page(run), run.path, read_cooldown(run), explain(error), simulated=simulated)
        except Exception:
            log.exception("Could not write the page of the check.")
        raise


def _next_step(check: Check, config: Path, run: Path) -> str:
    if check.calibration is not None:
        return f"To use it: `cryocal run {quoted(config)} --calibration {quoted(check.calibration)}`"
    if check.verdict == "good":
        return ""
    first = "Look at the switches first. " if check.doubts_switches else ""
    return f"{first}To recalibrate: `cryocal check {quoted(config)} --against {quoted(run)} --recalibrate`"


def _page(run: RunFolder) -> Path:
    return checks_folder(run) / "check.html"


def _written_ns(run: RunFolder) -> int | None:
    try:
        return _page(run).stat().st_mtime_ns
    except (OSError, CryocalError):
        return None
