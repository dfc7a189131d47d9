"""Commands that set up and carry out an experiment."""

import json
from pathlib import Path
from typing import Annotated

import typer

from cryocal.cli.console import JsonFlag, VerboseFlag, reporting_errors, show_json
from cryocal.cli.layout import Unbroken, show_table
from cryocal.cli.results import RunArgument
from cryocal.config.examples import example_list, example_text, examples_folder, write_example
from cryocal.shell import quoted
from cryocal.store.folder import RunFolder

_EXAMPLES = "An example. `cryocal init` lists them."

_PLAN_DETAILS = ("Scan", "Attenuator", "Slower", "Recovery")

ConfigArgument = Annotated[Path, typer.Argument(metavar="CONFIG", help="A configuration file.")]
AttendedFlag = Annotated[bool, typer.Option("--attended", help="Someone is there to answer prompts.")]
CalibrationOption = Annotated[
    Path | None,
    typer.Option(metavar="FOLDER", help="Use the standards of this run or recalibration, in place of measuring them."),
]
OutOption = Annotated[
    Path | None, typer.Option(metavar="RUN", help="A new folder for the run. By default, a dated one in runs/.")
]


def demo(
    experiment: Annotated[str, typer.Argument(help=_EXAMPLES)] = "cavity",
    out: OutOption = None,
    verbose: VerboseFlag = False,
) -> None:
    """Run a whole experiment on the simulator, with its report."""
    with reporting_errors():
        from cryocal.app.configuration import Setup, parse_config
        from cryocal.app.running import dated_folder, start
        from cryocal.cli.measuring import Terminal, show_outcome

        text, source = example_text(experiment), f"The example {experiment}"
        setup = Setup(parse_config(text, source), text, source, examples_folder())
        show_outcome(
            start(setup, out or dated_folder(f"demo-{experiment}"), None, Terminal(verbose=verbose)), verbose=verbose
        )


def init(
    name: Annotated[str | None, typer.Argument(metavar="NAME", help="An example. Leave it out for the list.")] = None,
    file: Annotated[
        Path | None, typer.Argument(metavar="FILE", help="Where to write it. By default, NAME.toml.")
    ] = None,
    analyser: Annotated[
        str | None,
        typer.Option(metavar="MODEL", help="Such as E8364C, N5245B, E5080B, ZNB20, E5071C or M5180."),
    ] = None,
) -> None:
    """List the example configurations, or write one."""
    with reporting_errors():
        if name is None:
            print(example_list())
            print("\nAll but the forms are simulated. Write one with, for instance, `cryocal init feedline chip.toml`.")
            return
        file = file or Path(f"{name}.toml")
        notes = write_example(name, file, analyser)
        print(f"Wrote {file}. Edit it, then use `cryocal plan` and `cryocal run` on it.", *notes, sep="\n")


def schema() -> None:
    """Print the JSON Schema of a configuration, with which editors complete and check it."""
    with reporting_errors():
        from cryocal.app.configuration import schema_of
        from cryocal.experiments.registry import known_kinds

        print(json.dumps(schema_of(known_kinds()), indent=1))


def plan(
    config: ConfigArgument,
    attended: AttendedFlag = False,
    as_json: JsonFlag = False,
    calibration: CalibrationOption = None,
    verbose: VerboseFlag = False,
) -> None:
    """Check a configuration and say what it will take. Touches nothing."""
    with reporting_errors(as_json):
        from cryocal.app.configuration import read_setup
        from cryocal.app.planning import estimate

        setup = read_setup(config)
        setup.require_presence(attended=attended)
        planned = estimate(setup, calibration)
        if as_json:
            show_json(planned.summary())
        else:
            rows = {label: text for label, text in planned.rows().items() if verbose or label not in _PLAN_DETAILS}
            command = f"cryocal run {quoted(config)}{' --attended' if attended else ''}"
            if calibration is not None:
                command += f" --calibration {quoted(calibration)}"
            show_table(rows | {"Next": Unbroken(command)})


def run(
    config: ConfigArgument,
    out: OutOption = None,
    attended: AttendedFlag = False,
    calibration: CalibrationOption = None,
    verbose: VerboseFlag = False,
) -> None:
    """Measure, analyse and report."""
    with reporting_errors():
        from cryocal.app.configuration import read_setup
        from cryocal.app.running import dated_folder, start
        from cryocal.cli.measuring import Terminal, show_outcome

        setup = read_setup(config)
        setup.require_presence(attended=attended)
        show_outcome(
            start(setup, out or dated_folder(config.stem), calibration, Terminal(verbose=verbose)), verbose=verbose
        )


def resume(
    run: RunArgument,
    config: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The same settings, with the instruments at new addresses.")
    ] = None,
    recalibrate: Annotated[bool, typer.Option("--recalibrate", help="Measure the standards again first.")] = False,
    attended: AttendedFlag = False,
    verbose: VerboseFlag = False,
) -> None:
    """Finish a run that was interrupted or failed, or tell a paused one to go on."""
    with reporting_errors():
        from cryocal.app import running
        from cryocal.cli.measuring import Terminal, show_outcome

        folder, terminal = RunFolder(run), Terminal(verbose=verbose)
        if not running.release(folder, config, terminal, recalibrate=recalibrate):
            show_outcome(
                running.resume(folder, config, terminal, recalibrate=recalibrate, attended=attended), verbose=verbose
            )
