"""Tables for the optional instruments, and their drivers joined to a simulator."""

import contextlib

from cryocal.app.wiring import Wiring
from cryocal.bench.doctor import examine
from cryocal.bench.instruments import open_instruments
from cryocal.plans.demands import Demands
from support import PULSES, SMALL, quick_config


def table(role, driver, **keys):
    return {f"bench.{role}": {"driver": driver, "address": f"TCPIP0::simulator::{role}::INSTR"} | keys}


def pump(driver="sgs100a", **keys):
    return table("pump", driver, **{"frequency": "7.9 GHz", "power": "-12 dBm", "max_power": "-5 dBm"} | keys)


def attenuator(**keys):
    return table("attenuator", "minicircuits", **{"attenuation": "10 dB", "channels": [1, 2]} | keys)


def cryoswitch(**keys):
    own = {"switch_model": "R583423141", "current_limit": "80 mA"} | keys
    coils = {"coil_resistance": "7 ohm", "max_pulse_energy": "4 mJ"}
    return table("switches", "cryoswitch", reset="per-way", cryoswitch=own, **PULSES | coils)


@contextlib.contextmanager
def drivers(changes):
    """Yield the drivers of the quick example with these changes, and the simulator behind them."""
    wiring = Wiring(config := quick_config(changes))
    with wiring.access() as access, open_instruments(config.bench, access.manager, access.clock, None) as instruments:
        instruments.vna.rf_off()
        yield instruments, wiring.simulator


def doctor(changes, role, before=lambda simulator: None):
    """Return what `doctor` finds of one instrument, and the messages that it sent to it."""
    wiring, events = Wiring(config := quick_config(SMALL | changes)), []
    before(wiring.simulator)
    wiring.simulator.events.listeners.append(events.append)
    with wiring.access() as access:
        findings = examine(config, Demands({config.experiment.sweep: ""}), access)
    sent = [each["text"] for each in events if each["event"] == "command" and each["instrument"] == role]
    return next(each for each in findings if each.role == role), sent
