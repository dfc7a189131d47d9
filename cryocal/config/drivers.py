"""The table of the shipped drivers. A driver's module is imported only when a configuration names it."""

from dataclasses import dataclass
from importlib.metadata import EntryPoint, entry_points
from typing import Any

LOG_FILE = "logfile"


@dataclass(frozen=True)
class Driver:
    """Where a driver is, and what the application must know of it without importing it."""

    plugin: str
    """The module in `cryocal_drivers` and the name of its `Plugin`, as `module:NAME`."""
    needs: tuple[str, ...] = ()
    """Keys of the table that only some drivers take, and that this one must be given."""
    takes: tuple[str, ...] = ()
    """Such keys that it may be given."""
    no_address: str = ""
    """Why it has no address, as the end of "has no meaning ...". Empty if it needs one."""
    by_hand: bool = False
    sets_attenuator: bool = True
    """Whether an analyser's driver can set a source attenuator."""
    ends_pulses: bool = False
    """Whether a pulse ends by itself if cryocal is killed."""
    sets_pulses: bool = False
    """Whether it fixes the coil's voltage and opens every way in one command, so the coils need not be described."""
    has_coils: bool = True
    """False for a switch that is held by voltage, which needs no pulses."""
    internal_ways: int = 0
    """The number of standards inside each switch. They count as ways 7 and up."""


SHIPPED = {
    "vna": {
        "pna": Driver("pna:PLUGIN"),
        "znb": Driver("znb:PLUGIN", sets_attenuator=False),
        "ena": Driver("ena:ENA"),
        "cmt": Driver("ena:CMT", sets_attenuator=False),
    },
    "switches": {
        "202q": Driver("pulser_202q:PLUGIN", needs=("channels", "invert"), ends_pulses=True, sets_pulses=True),
        "numato": Driver("relay_pulser:PLUGIN", needs=("relays",)),
        "cryoswitch": Driver("cryoswitch:PLUGIN", needs=("cryoswitch",), takes=("channels",), ends_pulses=True),
        "mm4250": Driver("mm4250:PLUGIN", ends_pulses=True, sets_pulses=True, has_coils=False, internal_ways=3),
        "manual": Driver("by_hand:PULSER", no_address="by hand", by_hand=True, ends_pulses=True),
    },
    "supply": {
        "edu36311a": Driver("edu36311a:PLUGIN"),
    },
    "pump": {
        "sgs100a": Driver("generator:SGS100A"),
        "smb100a": Driver("generator:SMB100A"),
        "e8257d": Driver("generator:E8257D"),
        "n51x3": Driver("generator:N51X3"),
    },
    "attenuator": {
        "minicircuits": Driver("minicircuits:PLUGIN"),
    },
    "perturber": {
        "smc100": Driver("smc100:PLUGIN"),
        "zaber": Driver("zaber:PLUGIN"),
        "manual": Driver("by_hand:STAGE", no_address="by hand", by_hand=True),
    },
    "thermometer": {
        "lakeshore372": Driver("lakeshore:PLUGIN_372"),
        "lakeshore336": Driver("lakeshore:PLUGIN_336"),
        "lakeshore370": Driver("lakeshore370:PLUGIN"),
        "bluefors-tc": Driver("bluefors:CONTROLLER", takes=("max_age_s",)),
        "bluefors": Driver("bluefors:SOFTWARE", takes=("max_age_s", "key_variable", "key_file", "certificate")),
        "triton": Driver("triton:PLUGIN"),
        "python": Driver("python_object:THERMOMETER", ("python",), ("unit",), no_address="for a Python object"),
        LOG_FILE: Driver("fridge_log:PLUGIN", needs=("log",), no_address="for a log; give log.file"),
    },
}
"""By role, then by the name that a configuration gives as `driver`."""
SHIPPED["coil_supply"] = SHIPPED["supply"]

_LABS_OWN = Driver("", takes=("options", "channels", "invert"))


def is_shipped(role: str, name: str) -> bool:
    return name in SHIPPED[role]


def describe(role: str, name: str) -> Driver:
    """Return a driver's line in the table, or what is assumed of a lab's own driver."""
    return SHIPPED[role].get(name, _LABS_OWN)


def installed_drivers(role: str) -> list[str]:
    """Return the names of the labs' own drivers for a role."""
    return sorted(entry_points(group=_group(role)).names)


def load_plugin(role: str, name: str) -> Any:
    """Import and return a driver's `Plugin`."""
    if is_shipped(role, name):
        return EntryPoint(name, f"cryocal_drivers.{SHIPPED[role][name].plugin}", _group(role)).load()
    return entry_points(group=_group(role))[name].load()


def _group(role: str) -> str:
    return f"cryocal.drivers.{role}"
