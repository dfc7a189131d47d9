"""`cryocal sim serve`."""

import contextlib
import time
from pathlib import Path
from typing import Annotated, Any

import typer

from cryocal.cli.console import reporting_errors, say
from cryocal.cli.experiment import ConfigArgument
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
        from cryocal.config.load import parse_config, read_config_text
        from cryocal.sim import server
        from cryocal.sim.simulator import Simulator
        from cryocal_drivers.clock import SystemClock

        if not 0 < speed <= _FASTEST:
            raise InputError(f"--speed must be above 0 and at most {_FASTEST:.0f}, not {speed:g}.")
        text = read_config_text(config)
        settings = parse_config(text, str(config))
        if settings.bench.by_hand:
            raise InputError("No client can reach a served bench by hand. Rehearse prompts on the built-in simulator.")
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
    """A refused query gets no reply, so its client may hang with no word of why."""
    if event["event"] == "refused":
        say(f"Refused {event['text']!r}: {event['error']}")
