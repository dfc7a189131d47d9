"""The driver for each instrument in a configuration."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import pyvisa

from cryocal.config.bench import BenchConfig
from cryocal_drivers import edu36311a, lakeshore, pna, pulser_202q, smc100
from cryocal_drivers.clock import Clock
from cryocal_drivers.protocols import Analyser, Pulser, Stage, Supply, Thermometer
from cryocal_drivers.transport import LineSettings, Link, open_link


@dataclass(frozen=True)
class Instruments:
    """Named by role, as in the configuration."""

    vna: Analyser
    switches: Pulser
    supply: Supply | None
    perturber: Stage | None
    thermometer: Thermometer | None


@contextlib.contextmanager
def open_instruments(
    config: BenchConfig, manager: Callable[[], pyvisa.ResourceManager], clock: Clock
) -> Iterator[Instruments]:
    """Sends nothing: each link opens on first use."""
    with contextlib.ExitStack() as stack:

        def link(role: str, line: LineSettings) -> Link:
            opened = open_link(role, config.addresses[role], line, manager, config.reply_timeout_s)
            return stack.enter_context(contextlib.closing(opened))

        switches, perturber, split = config.switches, config.perturber, config.vna.test_set
        loops = pna.Loops(tuple(split.receivers), tuple(split.references), split.reference_path) if split else None
        yield Instruments(
            vna=pna.Pna(link("vna", pna.LINE), clock, loops),
            switches=pulser_202q.Pulser202Q(
                link("switches", pulser_202q.LINE), pulse_length_s=switches.pulse_length_s, invert=switches.invert
            ),
            supply=None if config.supply is None else edu36311a.Edu36311a(link("supply", edu36311a.LINE), clock),
            perturber=None
            if perturber is None
            else smc100.Smc100(link("perturber", smc100.LINE), clock, controller=perturber.controller),
            thermometer=None
            if (sensor := config.thermometer) is None
            else lakeshore.LakeShore(
                link("thermometer", lakeshore.LINE), clock, model=sensor.driver[-3:], channel=str(sensor.channel)
            ),
        )
