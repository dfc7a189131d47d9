"""The command line: arguments, progress and tables. Each command imports what it needs when it runs."""

import sys
from pathlib import Path

import typer

from cryocal.cli import bench, calibrate, check, experiment, fit, rcm, results, simulate, steering, study
from cryocal.cli.console import drop_lost_output, set_up_process
from cryocal.version import __version__

app = typer.Typer(
    help="Calibrated microwave measurements in a cryostat. Start with `cryocal demo`.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for _command in (
    experiment.demo,
    experiment.init,
    experiment.schema,
    experiment.plan,
    experiment.run,
    experiment.resume,
    steering.pause,
    steering.stop,
    steering.skip,
    steering.precision,
    steering.extend,
    check.check,
    bench.doctor,
    bench.switch,
    bench.hemt,
    bench.safe,
    results.status,
    results.analyze,
    results.export,
    calibrate.calibrate,
    fit.fit,
    study.study,
    rcm.rcm,
):
    app.command()(_command)

_sim = typer.Typer(help="The simulated instruments.", no_args_is_help=True, rich_markup_mode=None)
_sim.command()(simulate.serve)
_sim.command()(simulate.truth)
app.add_typer(_sim, name="sim")


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"cryocal {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(False, "--version", callback=_show_version, help="Show the version and exit."),
) -> None:
    pass


def main() -> None:
    set_up_process()
    try:
        match sys.argv[1:]:
            # Scripts poll this, and Typer takes as long to convert its arguments as all the rest does.
            case ["status", run] | ["status", run, "--json"] if run and not run.startswith("-"):
                results.status(Path(run), as_json=sys.argv[-1] == "--json")
            case _:
                app(prog_name="cryocal")
    except typer.Exit as ending:
        sys.exit(ending.exit_code)
    finally:
        drop_lost_output()
