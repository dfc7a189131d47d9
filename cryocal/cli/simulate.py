"""`cryocal sim serve` and `cryocal sim truth`."""

import contextlib
import json
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from cryocal.cli.console import JsonFlag, reporting_errors, say
from cryocal.cli.experiment import ConfigArgument
from cryocal.cli.layout import show_columns, show_warnings
from cryocal.cli.results import RunArgument
from cryocal.disk import make_folder, write_whole
from cryocal.errors import InputError

_FASTEST = 1e6


def serve(
    config: ConfigArgument,
    write_config: Annotated[
        Path, typer.Option(metavar="FILE", help="Where to write the same experiment with the served addresses.")
    ],
    log: Annotated[Path | None, typer.Option(metavar="FILE", help="Append each event as a line of JSON.")] = None,
    speed: Annotated[float, typer.Option(metavar="N", help="Run the clock N times fast, at both ends.")] = 1.0,
) -> None:
    """Serve the simulated instruments on free loopback ports until stopped."""
    with reporting_errors(), contextlib.ExitStack() as stack:
        from cryocal.app.configuration import parse_config
        from cryocal.config.load import read_config_text
        from cryocal.sim import server
        from cryocal.sim.simulator import Simulator
        from cryocal_drivers.clock import SystemClock

        if not 0 < speed <= _FASTEST:
            raise InputError(f"--speed must be above 0 and at most {_FASTEST:.0f}, not {speed:g}.")
        text = read_config_text(config)
        settings = parse_config(text, str(config))
        if settings.bench.by_hand:
            raise InputError(
                f"bench.{settings.bench.by_hand[0]} is worked by hand, so it cannot be served. "
                "Rehearse this bench with `cryocal run` and the simulator's addresses."
            )
        if (
            write_config.exists()
            and (old := read_config_text(write_config))
            and not old.startswith(server.SERVED_HEADER)
        ):
            raise InputError(f"{write_config} was not written by `sim serve`. Give --write-config another file.")
        if log is not None and log.resolve() in (config.resolve(), write_config.resolve()):
            raise InputError("--log needs a file of its own.")

        simulator = Simulator(settings, SystemClock(speed))
        simulator.events.listeners.append(_say_refusal)
        if log is not None:
            make_folder(log.parent)
            simulator.events.write_to(stack.enter_context(log.open("a", encoding="utf-8")))
        addresses = stack.enter_context(server.serve(simulator))
        with contextlib.suppress(KeyboardInterrupt):  # the usual way to end, so not an error
            make_folder(write_config.parent)
            write_whole(write_config, server.served_config(text, addresses, speed), sync=False)
            print("\n".join(f"{role} {address}" for role, address in addresses.items()), flush=True)
            while True:
                time.sleep(1)
        say(f"Stopped, with {len(simulator.events.violations)} violations.")


def _say_refusal(event: dict[str, Any]) -> None:
    """Print each refused command, since a client that waits for the reply cannot tell why none comes."""
    if event["event"] == "refused":
        say(f"Refused {event['text']!r}: {event['error']}")


def truth(
    run: RunArgument,
    sweep: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="With --json: give S for this sweep only. Repeatable.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Show what the devices of a simulated run really are."""
    with reporting_errors(as_json):
        from cryocal.app.truth import RunTruth

        if sweep and not as_json:
            raise InputError("--sweep chooses the S-parameters that --json prints. Add --json.")
        found = RunTruth(run)
        if as_json:
            _show_truth_json(found.summary, found.sweeps(sweep))
        else:
            _show_truth(found.summary)
        show_warnings(found.warnings)


def _show_truth_json(summary: dict[str, Any], sweeps: Iterator[dict[str, Any]]) -> None:
    """Print one sweep at a time, since those of a long run together may not fit in memory."""
    print(json.dumps(summary).removesuffix("}") + ', "sweeps": [')
    for index, sweep in enumerate(sweeps):
        print("," if index else " ", json.dumps(sweep))
    print("]}")


def _show_truth(summary: dict[str, Any]) -> None:
    rows = [row for resonator in summary["resonators"] for row in _resonator_rows(resonator)]
    for condition in summary["conditions"]:
        for resonator in condition["summary"]["resonators"]:
            rows += [{"condition": condition["text"]} | row for row in _resonator_rows(resonator)]
    for device in summary["devices"]:
        frequencies = ", ".join(f"{hz / 1e9:.6f}" for hz in device["resonances_hz"])
        resonances = f", with resonances at {frequencies} GHz" if frequencies else ""
        print(f"{device['name']} is a simulated {device['model']}{resonances}.")
    if rows:
        print()
        show_columns(rows)
    print("\nAdd --json for every power." if rows else "Add --json for the true S-parameters of each sweep.")


def _resonator_rows(resonator: dict[str, Any]) -> Iterator[dict[str, str]]:
    """Yield a row for the highest power and one for the lowest."""
    points = resonator["points"]
    for point in points if len(points) <= 2 else (points[0], points[-1]):
        row = {"resonator": resonator["name"], "power (dBm)": f"{point['power_dbm']:g}"}
        if point["fr_hz"] is None:
            yield row | {"fr (GHz)": "no resonance", "Qi": "", "Qc": "", "photons": ""}
        else:
            yield row | {
                "fr (GHz)": f"{point['fr_hz'] / 1e9:.9f}",
                "Qi": f"{point['qi']:,.0f}",
                "Qc": f"{point['qc']:,.0f}",
                "photons": f"{point['photons']:.3g}",
            }
