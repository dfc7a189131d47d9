"""Commands that set up and carry out an experiment."""

from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cryocal.cli.console import FAILED, JsonFlag, reporting_errors, say, show_json, show_table, show_warnings
from cryocal.cli.results import analyse_and_show
from cryocal.config.examples import example_text
from cryocal.disk import make_folder
from cryocal.errors import InputError
from cryocal.store.folder import RunFolder
from cryocal.units import duration_text, frequency_text, size_text

if TYPE_CHECKING:
    from cryocal.config.root import Config
    from cryocal.plans.steps import Plan

_EXAMPLES = "cavity, resonator, cavity-quick or resonator-quick."

ConfigArgument = Annotated[Path, typer.Argument(metavar="CONFIG", help="A configuration file.")]
OutOption = Annotated[
    Path | None, typer.Option(metavar="RUN", help="A new folder for the run. By default, a dated one in runs/.")
]


def demo(experiment: Annotated[str, typer.Argument(help=_EXAMPLES)] = "cavity", out: OutOption = None) -> None:
    """Run a whole experiment on the simulator, with its report."""
    with reporting_errors():
        _run(example_text(experiment), f"The example {experiment}", Path(), out or _dated(f"demo-{experiment}"))


def init(
    name: Annotated[str, typer.Argument(metavar="NAME", help=_EXAMPLES)],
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
        from cryocal.analysis.warm import warm_standards
        from cryocal.config.load import load_config
        from cryocal.plans.cost import cost_of
        from cryocal.plans.experiment import plan_of
        from cryocal.plans.steps import Select

        settings = load_config(config)
        warm_standards(settings, config.parent)
        planned = plan_of(settings)
        steps, cost = planned.steps, cost_of(planned.steps, settings)
        if as_json:
            counts = {"steps": len(steps), "sweeps": cost.sweeps, "pulses": cost.pulses}
            show_json(counts | {"duration_s": round(cost.duration_s, 1), "bytes": cost.disk_bytes})
            return
        show_table(
            {
                "Paths": ", ".join(step.path for step in steps if isinstance(step, Select)),
                "Steps": str(len(steps)),
                **_sweep_rows(settings, planned),
                "Pulses": f"{cost.pulses}, with the first reset",
                "Duration": f"about {duration_text(cost.duration_s)}",
                "Disk": f"about {size_text(cost.disk_bytes)}",
            }
        )


def _sweep_rows(config: "Config", planned: "Plan") -> dict[str, str]:
    from cryocal.plans.steps import Measure

    measures, sweep = [step for step in planned.steps if isinstance(step, Measure)], config.experiment.sweep
    band = f"{frequency_text(sweep.start_hz)} to {frequency_text(sweep.stop_hz)}"
    grid = f"{sweep.points} points, {band}, {sweep.power_dbm:g} dBm"
    if config.experiment.kind == "cavity":
        return {"Sweeps": f"{len(measures)} of {grid}"}
    powers_dbm, inputs = config.experiment.power_sweep.powers_dbm, config.bench.inputs
    at_chip = "no bench.inputs.attenuation, so no photon number"
    if inputs is not None:
        at_chip = f"down to {powers_dbm[-1] - inputs.attenuation_db:g} dBm at the chip"
    ranges_db = sorted(
        {step.sweep.source_attenuation_db for step in measures if step.resonator and step.sweep}, key=lambda db: db or 0
    )
    scanned = any(step.role == "scan" for step in measures)
    return {
        "Sweeps": str(len(measures)),
        **({"Scan": grid} if scanned else {}),
        "Resonators": str(len({step.resonator for step in measures} - {None}))
        + ", by experiment.search.expected; the rest follows from how many are found" * scanned,
        "Powers": f"{len(powers_dbm)} from {powers_dbm[0]:g} to {powers_dbm[-1]:g} dBm; {at_chip}",
        "Attenuator": f"{', '.join(f'{db:g}' for db in ranges_db)} dB, each with its own calibration",
    }


def run(config: ConfigArgument, out: OutOption = None) -> None:
    """Measure, analyse and report."""
    with reporting_errors():
        from cryocal.config.load import read_config_text

        _run(read_config_text(config), str(config), config.parent, out or _dated(config.stem))


def _dated(name: str) -> Path:
    return Path("runs") / f"{datetime.now():%Y-%m-%d-%H%M%S}-{name}"


def _run(text: str, source: str, beside: Path, out: Path) -> None:
    from cryocal.analysis.opening import open_run
    from cryocal.analysis.warm import warm_standards
    from cryocal.cli.progress import show_progress
    from cryocal.config.load import parse_config
    from cryocal.engine.run import Job, carry_out
    from cryocal.plans.cost import cost_of
    from cryocal.plans.experiment import plan_of
    from cryocal.store.writer import require_room
    from cryocal.wiring import Wiring

    config = parse_config(text, source)
    warm = warm_standards(config, beside)
    cost = cost_of(plan_of(config).steps, config)
    require_room(out, cost.disk_bytes)
    wiring = Wiring(config)
    bench_kind = "a simulated bench" if wiring.simulated else "the bench"
    say(f"{cost.sweeps} sweeps on {bench_kind}, about {duration_text(cost.duration_s)} of fridge time, into {out}")
    try:
        with show_progress(config) as advance:

            def on_step(index: int, planned: "Plan") -> None:
                advance(index, planned)
                if planned.follows_standards(index):  # while there is still a night to save
                    so_far = open_run(out)
                    show_warnings(planned.warnings + so_far.calibration_warnings())

            job = Job(config, text, wiring.simulated, warm)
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
