"""Commands that set up and carry out an experiment."""

from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from cryocal.cli.console import FAILED, JsonFlag, reporting_errors, say, show_json, show_table, show_warnings
from cryocal.cli.results import analyse_and_show
from cryocal.config.examples import example_text
from cryocal.disk import make_folder
from cryocal.errors import InputError
from cryocal.store.folder import RunFolder
from cryocal.units import duration_text, frequency_text, size_text

ConfigArgument = Annotated[Path, typer.Argument(metavar="CONFIG", help="A configuration file.")]
OutOption = Annotated[
    Path | None, typer.Option(metavar="RUN", help="A new folder for the run. By default, a dated one in runs/.")
]


def demo(
    experiment: Annotated[str, typer.Argument(help="cavity or cavity-quick.")] = "cavity", out: OutOption = None
) -> None:
    """Run a whole experiment on the simulator, with its report."""
    with reporting_errors():
        _run(example_text(experiment), f"The example {experiment}", out or _dated(f"demo-{experiment}"))


def init(
    name: Annotated[str, typer.Argument(metavar="NAME", help="cavity or cavity-quick.")],
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Where to write it.")],
) -> None:
    """Write an example configuration, simulated until edited."""
    with reporting_errors():
        text = example_text(name)
        if file.exists():
            raise InputError(f"{file} exists already and is never overwritten. Choose another name.")
        make_folder(file.parent)
        with file.open("x", encoding="utf-8") as handle:
            handle.write(text)
        print(f"Wrote {file}. Edit it, then use `cryocal plan` and `cryocal run` on it.")


def plan(config: ConfigArgument, as_json: JsonFlag = False) -> None:
    """Check a configuration and say what it will take. Touches nothing."""
    with reporting_errors(as_json):
        from cryocal.config.load import load_config
        from cryocal.plans.cavity import plan_cavity
        from cryocal.plans.cost import cost_of
        from cryocal.plans.steps import Select

        settings = load_config(config)
        steps, sweep = plan_cavity(settings), settings.experiment.sweep
        cost = cost_of(steps, settings)
        if as_json:
            counts = {"steps": len(steps), "sweeps": cost.sweeps, "pulses": cost.pulses}
            show_json(counts | {"duration_s": round(cost.duration_s, 1), "bytes": cost.disk_bytes})
            return
        band = f"{frequency_text(sweep.start_hz)} to {frequency_text(sweep.stop_hz)}"
        show_table(
            {
                "Paths": ", ".join(step.path for step in steps if isinstance(step, Select)),
                "Steps": str(len(steps)),
                "Sweeps": f"{cost.sweeps} of {sweep.points} points, {band}, {sweep.power_dbm:g} dBm",
                "Pulses": f"{cost.pulses}, with the first reset",
                "Duration": f"about {duration_text(cost.duration_s)}",
                "Disk": f"about {size_text(cost.disk_bytes)}",
            }
        )


def run(config: ConfigArgument, out: OutOption = None) -> None:
    """Measure, analyse and report."""
    with reporting_errors():
        from cryocal.config.load import read_config_text

        _run(read_config_text(config), str(config), out or _dated(config.stem))


def _dated(name: str) -> Path:
    return Path("runs") / f"{datetime.now():%Y-%m-%d-%H%M%S}-{name}"


def _run(text: str, source: str, out: Path) -> None:
    from cryocal.analysis.run import open_run
    from cryocal.cli.progress import show_progress
    from cryocal.config.load import parse_config
    from cryocal.engine.run import Job, carry_out
    from cryocal.plans.cavity import plan_cavity
    from cryocal.plans.cost import cost_of
    from cryocal.plans.steps import Select
    from cryocal.store.writer import require_room
    from cryocal.wiring import Wiring

    config = parse_config(text, source)
    steps = plan_cavity(config)
    cost = cost_of(steps, config)
    require_room(out, cost.disk_bytes)
    wiring = Wiring(config)
    bench_kind = "a simulated bench" if wiring.simulated else "the bench"
    say(f"{cost.sweeps} sweeps on {bench_kind}, about {duration_text(cost.duration_s)} of fridge time, into {out}")
    try:
        with show_progress(steps, cost.step_durations_s) as advance:

            def on_step(index: int) -> None:
                advance(index)
                if steps[index] == Select(config.experiment.device):  # while there is still a night to save
                    show_warnings(open_run(out).calibration.warnings)

            job = Job(config, text, steps, wiring.simulated)
            carry_out(job, out, wiring.bench(f"the run {out.absolute()}"), wiring.clock, on_step)
        say("Analysing")
        good = analyse_and_show(out, as_json=False)
    except BaseException as error:
        if any(RunFolder(out).sweeps.glob("*.h5")):
            error.add_note(f"The sweeps taken are kept in {out}; `cryocal analyze` works on them.")
        raise
    if wiring.simulator is not None:
        violations = wiring.simulator.events.violations
        print(f"The simulator recorded {len(violations)} violations.", *violations, sep="\n  ")
        good = good and not violations
    if not good:
        raise typer.Exit(FAILED)
