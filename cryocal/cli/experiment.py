"""Commands that set up and carry out an experiment."""

from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cryocal.cli.console import JsonFlag, reporting_errors, show_json, show_table
from cryocal.cli.results import RunArgument
from cryocal.config.examples import example_text
from cryocal.disk import make_folder
from cryocal.errors import InputError
from cryocal.store.folder import RunFolder
from cryocal.units import duration_text, frequency_text, size_text

if TYPE_CHECKING:
    from cryocal.config.root import Config
    from cryocal.plans.steps import Plan

_EXAMPLES = "cavity, resonator, cavity-quick, resonator-quick or cooldown."

ConfigArgument = Annotated[Path, typer.Argument(metavar="CONFIG", help="A configuration file.")]
AttendedFlag = Annotated[bool, typer.Option("--attended", help="Someone is there to answer prompts.")]
CalibrationOption = Annotated[
    Path | None,
    typer.Option(metavar="FOLDER", help="Use the standards of this run or recalibration, in place of measuring them."),
]
OutOption = Annotated[
    Path | None, typer.Option(metavar="RUN", help="A new folder for the run. By default, a dated one in runs/.")
]


def demo(experiment: Annotated[str, typer.Argument(help=_EXAMPLES)] = "cavity", out: OutOption = None) -> None:
    """Run a whole experiment on the simulator, with its report."""
    with reporting_errors():
        from cryocal.cli.measuring import start_run

        start_run(example_text(experiment), f"The example {experiment}", Path(), out or _dated(f"demo-{experiment}"))


def init(
    name: Annotated[str, typer.Argument(metavar="NAME", help=f"{_EXAMPLES} For real benches, yeh-anlage or pitten.")],
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Where to write it.")],
) -> None:
    """Write an example configuration."""
    with reporting_errors():
        text = example_text(name)
        if file.exists():
            raise InputError(f"{file} exists already and is never overwritten. Choose another name.")
        make_folder(file.parent)
        with file.open("x", encoding="utf-8") as handle:
            handle.write(text)
        print(f"Wrote {file}. Edit it, then use `cryocal plan` and `cryocal run` on it.")


def plan(
    config: ConfigArgument,
    attended: AttendedFlag = False,
    as_json: JsonFlag = False,
    calibration: CalibrationOption = None,
) -> None:
    """Check a configuration and say what it will take. Touches nothing."""
    with reporting_errors(as_json):
        from cryocal.analysis.warm import warm_standards
        from cryocal.bench.preflight import require_capable_drivers
        from cryocal.cli.forecast import forecast_json, forecast_rows
        from cryocal.cli.series_output import condition_rows
        from cryocal.config.load import load_config
        from cryocal.engine.hook import Hook
        from cryocal.plans.cost import cost_of
        from cryocal.plans.experiment import plan_of
        from cryocal.plans.steps import Select

        settings = load_config(config)
        require_presence(config, attended=attended)
        require_capable_drivers(settings.bench)
        warm_standards(settings, config.parent)
        Hook(settings, config, simulated=settings.is_simulated).require_found()
        planned = plan_of(settings)
        if calibration is not None:
            from cryocal.engine.borrowing import lender
            from cryocal.plans.borrowing import without_first_standards

            lender(settings, RunFolder(calibration), simulated=settings.is_simulated)
            planned = without_first_standards(planned)
        steps, cost = planned.steps, cost_of(planned.steps, settings)
        if as_json:
            counts = {"steps": cost.steps, "sweeps": cost.sweeps, "pulses": cost.pulses}
            if settings.fridge or settings.series or cost.recalibrations or cost.checks:
                counts |= {"recalibrations": cost.recalibrations, "checks": cost.checks, "open_waits": cost.open_waits}
            show_json(
                counts | {"duration_s": round(cost.duration_s, 1), "bytes": cost.disk_bytes} | forecast_json(settings)
            )
            return
        paths = [step.path for step in steps if isinstance(step, Select)]
        show_table(
            {
                "Paths": ", ".join(dict.fromkeys(paths) if settings.series else paths),
                "Steps": str(cost.steps),
                **_sweep_rows(settings, planned),
                **forecast_rows(settings),
                **condition_rows(settings, planned, cost),
                "Pulses": f"{cost.pulses}, with the first reset",
                "Duration": f"about {duration_text(cost.duration_s)}" + ", and the cooldown" * bool(cost.open_waits),
                "Disk": f"about {size_text(cost.disk_bytes)}",
            }
        )


def _sweep_rows(config: "Config", planned: "Plan") -> dict[str, str]:
    from cryocal.plans.steps import Measure

    measures, sweep = [step for step in planned.steps if isinstance(step, Measure)], config.experiment.sweep
    band = f"{frequency_text(sweep.start_hz)} to {frequency_text(sweep.stop_hz)}"
    grid = f"{sweep.points} points, {band}" + f", {sweep.power_dbm:g} dBm" * (
        not (config.series and config.series.powers_dbm)
    )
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


def run(
    config: ConfigArgument, out: OutOption = None, attended: AttendedFlag = False, calibration: CalibrationOption = None
) -> None:
    """Measure, analyse and report."""
    with reporting_errors():
        from cryocal.cli.measuring import start_run
        from cryocal.config.load import read_config_text

        require_presence(config, attended=attended)
        start_run(read_config_text(config), str(config), config.parent, out or _dated(config.stem), calibration)


def require_presence(config: Path, *, attended: bool) -> None:
    from cryocal.config.load import load_config

    if not attended and (tables := [f"bench.{role}" for role in load_config(config).bench.by_hand]):
        raise InputError(
            f"{config} has {' and '.join(tables)} worked by hand, so it cannot run alone. Give --attended."
        )


def _dated(name: str) -> Path:
    return Path("runs") / f"{datetime.now():%Y-%m-%d-%H%M%S}-{name}"


def resume(
    run: RunArgument,
    config: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The same settings, with the instruments at new addresses.")
    ] = None,
    recalibrate: Annotated[bool, typer.Option("--recalibrate", help="Measure the standards again first.")] = False,
    attended: AttendedFlag = False,
) -> None:
    """Finish a run that was interrupted or failed."""
    with reporting_errors():
        from cryocal.cli.measuring import resume_run
        from cryocal.store.journal import read_status

        if read_status(RunFolder(run)).state != "complete":
            require_presence(config or RunFolder(run).latest_config_file, attended=attended)
        resume_run(RunFolder(run), config, recalibrate=recalibrate)
