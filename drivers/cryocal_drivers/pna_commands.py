"""The measurements and settings that the PNA driver asks for, in the PNA's own words."""

from dataclasses import dataclass

from cryocal_drivers.errors import SettingError
from cryocal_drivers.protocols import SweepSettings

S_TRACES = {"cryocal_s11": "S11", "cryocal_s12": "S12", "cryocal_s21": "S21", "cryocal_s22": "S22"}
SWITCH_TRACES = {"cryocal_forward": "R2/B,1", "cryocal_reverse": "R1/A,2"}

RAW_LINEAR_SWEEP = (
    "SENS1:SWE:MODE HOLD",
    "TRIG:SOUR IMM",
    "FORM REAL,64",
    "FORM:BORD SWAP",
    "SENS1:CORR OFF",
    "SENS1:SWE:TYPE LIN",
    "SENS1:SWE:TIME:AUTO ON",
    "SOUR1:POW:COUP ON",
)
"""Commands that every PNA must accept."""

_PLAIN_SOURCE = {
    "MODE": "AUTO",
    # Each of these makes the power at the connector differ from the power that is set and read back.
    "CORR": "OFF",
    "CORR:OFFS": "0",
    "ALC:REC": "OFF",
    "ALC:REC:OFFS": "0",
    "ALC": "INT",
}
PLAIN_CHANNEL = {
    **{f"SOUR1:POW{port}:{header}": value for port in (1, 2) for header, value in _PLAIN_SOURCE.items()},
    "SOUR1:POW:SLOP:STAT": "OFF",
    "SENS1:SWE:SPE": "NORM",  # a fast sweep lets the power spike
    "SENS1:SWE:GEN": "STEP",  # an analog sweep is wrong over long cables
    "SENS1:SWE:TRIG:MODE": "CHAN",
    "SENS1:FOM": "OFF",
    "SENS1:OFFS:STAT": "OFF",  # frequency offset on older firmware
    "SENS1:AVER:MODE": "SWE",
    "SENS1:CORR:EXT": "OFF",
    "CALC1:FSIM:STAT": "OFF",
}
"""Settings that the last user may have changed, and that some firmware lacks."""

PLAIN_SEGMENTS = {"SENS1:SEGM:POW:CONT": "OFF", "SENS1:SEGM:BWID:CONT": "OFF", "SENS1:SEGM:SWE:TIME:CONT": "OFF"}
"""A segment can have its own power, bandwidth and time, which the channel's readback would not show."""

WATCHED = ("FORM?", "FORM:BORD?", "TRIG:SOUR?", "CALC1:PAR:CAT:EXT?")
"""Further queries whose replies must not change between sweeps."""

READBACK = {
    "power_dbm": "SOUR1:POW1?",
    "port_2_power_dbm": "SOUR1:POW2?",
    "if_bandwidth_hz": "SENS1:BWID?",
    "averaging": "SENS1:AVER?",
    "averages": "SENS1:AVER:COUN?",
    "correction": "SENS1:CORR?",
}
RECEIVER_ATTENUATORS = {"AREC": "SENS1:POW:ATT? AREC", "BREC": "SENS1:POW:ATT? BREC"}
ATTENUATORS = {
    "source_attenuation_db": "SOUR1:POW1:ATT?",
    "receiver_a_attenuation_db": RECEIVER_ATTENUATORS["AREC"],
    "receiver_b_attenuation_db": RECEIVER_ATTENUATORS["BREC"],
}
"""The readback of attenuators, which are options."""

SOURCE_STATUS = ("STAT:QUES:INT:HARD:EVEN?", "STAT:QUES:INT:HARD:COND?")
"""The first shows a fault that has come and gone, and the second one that began before the sweep."""

SOURCE_FAULTS = {
    2: "lost its phase lock during the sweep. Check the jumper and the switch of the R1 path.",
    4: "was unlevelled during the sweep, so the power is not known. Ask for less power, or less attenuation.",
}
"""What each bit of `SOURCE_STATUS` means."""


@dataclass(frozen=True)
class Loops:
    """The receivers of a test set whose front-panel loops are split. Each tuple has one entry per port."""

    receivers: tuple[str, ...]
    references: tuple[str, ...]
    reference_path: str | None
    """`internal` or `external`; None for an analyser with no switch in its R1 path."""

    @property
    def traces(self) -> dict[str, str]:
        return {
            f"cryocal_s{out}{into}": f"{receiver}/{reference},{into}"
            for out, receiver in enumerate(self.receivers, 1)
            for into, reference in enumerate(self.references, 1)
        }


def source_ports(settings: SweepSettings) -> set[str]:
    """Return the ports that must be driven, as "1" and "2"."""
    return {parameter[-1] for parameter in settings.parameters}


def traces_for(settings: SweepSettings, loops: Loops | None) -> dict[str, str]:
    """Return the measurements to define, by name. The analyser drives only the ports that they need."""
    if not settings.parameters or not set(settings.parameters) <= set(S_TRACES.values()):
        raise SettingError(f"Cannot measure {settings.parameters!r}. Choose from S11, S21, S12 and S22.")
    measured = S_TRACES if loops is None else loops.traces
    traces = {name: measured[name] for name, parameter in S_TRACES.items() if parameter in settings.parameters}
    if settings.switch_terms:
        traces |= {name: ratio for name, ratio in SWITCH_TRACES.items() if ratio[-1] in source_ports(settings)}
    return traces
