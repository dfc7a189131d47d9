"""The last lines of a run: the result, whether to trust it, what to do next, and where the files are."""

from cryocal.app.analysing import Analysis
from cryocal.cli.layout import Unbroken, show_blocks, show_first_warnings, show_table
from cryocal.experiments.results import Results
from cryocal.report.answers import is_live
from cryocal.report.content import counted, with_titles
from cryocal.shell import quoted


def show_analysis(analysis: Analysis, violations: list[str] | None = None, *, verbose: bool) -> None:
    """`violations` is the harm that the built-in simulator recorded, or None if it took no part."""
    summary, printout = analysis.results.summary, analysis.results.printout
    state = f"{summary['state']}, {summary['sweeps']} sweeps{', simulated' if summary['simulated'] else ''}"
    if violations is not None:
        state += f"; the simulator recorded {len(violations)} violations"
    rows = {**printout.rows, **(printout.detail_rows if verbose else {}), "Run": state}
    rows |= {f"Violation {number}": text for number, text in enumerate(violations or (), 1)}
    closing = {
        "Trust": _trust(analysis.results, harmed=bool(violations)),
        "Next": _next_step(analysis),
        "Report": Unbroken(analysis.run.report_file),
        "Tables": Unbroken(analysis.run.results_path),
    }
    width = max(map(len, rows | closing))
    show_blocks(printout.details if verbose and printout.details else printout.blocks, whole=verbose)
    show_table(rows, width)
    warnings = [with_titles(text, printout.titles) for text in summary["warnings"]]
    show_first_warnings(warnings, verbose=verbose, also_in="the report")
    show_table(closing, width)


def _trust(results: Results, *, harmed: bool) -> str:
    summary, doubts = results.summary, list(results.printout.doubts)
    if summary["state"] != "complete":
        doubts.append("the run is not complete")
    if summary["verdict"] not in (None, "good"):
        doubts.append(f"the calibration is {summary['verdict']}")
    if summary["warnings"]:
        doubts.append(f"read the {counted(len(summary['warnings']), 'warning')}")
    if harmed:
        doubts.insert(0, "this run would have harmed a real bench")
    if not results.good:
        doubts.insert(0, "part of the measurement or its analysis failed")
    if not doubts:
        return "No check found a problem."
    return f"{'Not as it stands' if harmed or not results.good else 'With care'}: {'; '.join(doubts)}."


def _next_step(analysis: Analysis) -> str:
    results, run = analysis.results, quoted(analysis.run.path)
    if is_live(results.summary["state"]):
        return Unbroken(f"cryocal status {run}")
    if results.summary["state"] != "complete" or analysis.run.lost_sweep_names:
        return Unbroken(f"cryocal resume {run}")
    if not results.good:
        return "Open the report, which shows what failed."
    if command := results.printout.next_command:
        return Unbroken(command.format(run=run))
    return "Open the report for the plots. `cryocal analyze --verbose` prints the details."
