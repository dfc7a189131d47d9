"""The models that the simulated analyser can be."""

from dataclasses import dataclass, replace

_SHARED_BANDWIDTHS_HZ = (
    *(1, 2, 3, 5, 7),
    *(step * decade for decade in (1, 10, 100) for step in (10, 15, 20, 30, 50, 70)),
    *(10e3, 15e3, 20e3, 30e3),
)
_STEPS_HZ = tuple(step * 10**power for power in range(7) for step in (1, 1.5, 2, 3, 5, 7))

_KEYSIGHT_LEFTOVERS = (
    "SOUR1:POW1:CORR:OFFS -20;:SOUR1:POW2:CORR ON;:SOUR1:POW:SLOP:STAT ON;:SOUR1:POW:COUP OFF",
    "SENS1:CORR ON;:SENS1:CORR:EXT ON;:CALC1:FSIM:STAT ON;:CALC1:MEAS1:SMO ON;:CALC1:MEAS1:CORR:EDEL 2e-9",
    "SENS1:AVER:COUN 7;:SENS1:AVER ON;:SENS1:AVER:MODE POIN;:SENS1:SWE:GEN ANAL;:SENS1:SWE:TYPE LOG",
    "CALC2:MEAS2:DEF 'S21';:SOUR2:POW 8;:TRIG:SOUR EXT;:FORM REAL,32",
)
_ROHDE_LEFTOVERS = (
    "SOUR1:POW1:OFFS 12,CPAD;:SOUR1:POW2:CORR:STAT ON;:SOUR1:POW2:STAT OFF;:SOUR1:POW1:SLOP 0.5;:SOUR1:POW2:PERM ON",
    "SENS1:CORR ON;:SENS1:CORR:EDEL2:TIME 2e-9;:CALC1:TRAN:VNET:SEND:DEEM1:STAT ON;:SENS1:PORT2:ZREF 75,0",
    "SENS1:AVER:COUN 7;:SENS1:AVER ON;:SENS1:SWE:COUN 3;:SENS1:SWE:GEN ANAL;:SENS1:SWE:TYPE LOG",
    "SENS1:SEGM1:ADD;:SENS1:SEGM1:POW 5;:SENS1:SEGM:POW:CONT ON;:SENS1:FREQ:CONV ARB",
    "CALC3:PAR:SDEF 'Trc2','S21';:SOUR3:POW 8;:TRIG1:SOUR EXT;:FORM REAL,32",
)
_ENA_LEFTOVERS = (
    "SOUR1:POW:PORT:COUP OFF;:SOUR1:POW:PORT2 4;:SOUR1:POW:PORT1:CORR ON;:SOUR1:POW:SLOP:STAT ON",
    "SENS1:CORR:STAT ON;:SENS1:CORR:EXT ON;:CALC1:FSIM:STAT ON;:SENS1:OFFS ON",
    "CALC1:PAR:COUN 3;:CALC1:PAR2:DEF R1;:CALC1:PAR2:SPOR 2;:CALC1:PAR1:SEL;:CALC1:CORR:EDEL:TIME 2e-9",
    "SENS1:AVER:COUN 7;:SENS1:AVER ON;:SENS1:SWE:TYPE LOG;:INIT1:CONT OFF",
    "SOUR2:POW 5;:INIT2:CONT ON;:TRIG:SOUR EXT;:TRIG:POIN ON;:FORM:DATA REAL32",
)


@dataclass(frozen=True)
class Model:
    identity: str
    options: str
    current_firmware: bool
    clips: bool
    """A frequency, power or bandwidth beyond its limit is clipped silently, rather than refused."""
    most_points: int
    if_bandwidths_hz: tuple[float, ...]
    levels_dbm: tuple[float, float]
    """The source's range before the attenuator."""
    preset_power_dbm: float
    preset_bandwidth_hz: float
    dialect: str = "pna"
    lowest_hz: float = 10e6
    highest_hz: float = 50e9
    most_attenuation_db: int = 60
    has_loops: bool = True
    """Whether it has a switch in its R1 path, receiver attenuators, and the receiver names A, B, R1 and R2."""
    selects_traces: bool = True
    """Whether it knows the commands that select a measurement and read the selected one."""
    leftovers: tuple[str, ...] = ()
    """What the last user sent to it."""


MODELS = {
    "E8364C": Model(
        identity="Agilent Technologies,E8364C,SIMULATED,A.09.42.12",
        options="010,014,081,UNL",
        current_firmware=False,
        clips=True,
        most_points=16001,
        if_bandwidths_hz=(*_SHARED_BANDWIDTHS_HZ, 35e3, 40e3),
        levels_dbm=(-27.0, 3.0),
        preset_power_dbm=-17.0,
        preset_bandwidth_hz=35e3,
    ),
    "N5245B": Model(
        identity="Keysight Technologies,N5245B,SIMULATED,A.19.00.00",
        options="219",
        current_firmware=True,
        clips=False,
        most_points=100001,
        if_bandwidths_hz=(
            *_SHARED_BANDWIDTHS_HZ,
            *(50e3, 70e3, 100e3, 150e3, 200e3, 280e3, 360e3, 600e3),
            *(1e6, 1.5e6, 2e6, 3e6, 5e6, 7e6, 10e6, 15e6),
        ),
        levels_dbm=(-30.0, 13.0),
        preset_power_dbm=0.0,
        preset_bandwidth_hz=100e3,
    ),
}
MODELS["E5080B"] = replace(
    MODELS["N5245B"],
    identity="Keysight Technologies,E5080B,SIMULATED,A.15.75.19",
    options="2K0",
    levels_dbm=(-100.0, 20.0),
    lowest_hz=9e3,
    highest_hz=20e9,
    most_attenuation_db=0,
    has_loops=False,
    selects_traces=False,
    leftovers=_KEYSIGHT_LEFTOVERS,
)
MODELS["P5004B"] = replace(
    MODELS["E5080B"], identity="Keysight Technologies,P5004B,SIMULATED,A.15.75.19", options="200"
)
MODELS["P9374A"] = replace(
    MODELS["E5080B"],
    identity="Keysight Technologies,P9374A,SIMULATED,A.13.50.09",
    options="",
    levels_dbm=(-43.0, 20.0),
    lowest_hz=300e3,
    selects_traces=True,
)
MODELS["ZNB20"] = Model(
    identity="Rohde-Schwarz,ZNB20-2Port,SIMULATED,3.32",
    options="ZNB-B22",
    current_firmware=True,
    clips=False,
    most_points=100001,
    if_bandwidths_hz=tuple(hz for hz in _STEPS_HZ if hz <= 1e6),
    levels_dbm=(-60.0, 10.0),
    preset_power_dbm=-10.0,
    preset_bandwidth_hz=10e3,
    dialect="znb",
    lowest_hz=100e3,
    highest_hz=20e9,
    most_attenuation_db=0,
    leftovers=(*_ROHDE_LEFTOVERS, "SENS1:AVER:MODE FLAT"),
)
MODELS["ZNA26"] = replace(
    MODELS["ZNB20"], identity="Rohde-Schwarz,ZNA26-2Port,SIMULATED,2.50", options="", lowest_hz=10e6, highest_hz=26.5e9
)
MODELS["ZVA24"] = replace(
    MODELS["ZNA26"],
    identity="Rohde&Schwarz,ZVA24-2Port,SIMULATED,3.80",
    current_firmware=False,
    most_points=60001,
    levels_dbm=(-40.0, 10.0),
    highest_hz=24e9,
    leftovers=_ROHDE_LEFTOVERS,
)
MODELS["E5071C"] = Model(
    identity="Agilent Technologies,E5071C,SIMULATED,B.13.01",
    options="2K5",
    current_firmware=True,
    clips=True,
    most_points=1601,
    if_bandwidths_hz=tuple(hz for hz in _STEPS_HZ if 10 <= hz <= 500e3),
    levels_dbm=(-25.0, 10.0),
    preset_power_dbm=-5.0,
    preset_bandwidth_hz=70e3,
    dialect="ena",
    lowest_hz=300e3,
    highest_hz=20e9,
    leftovers=("DISP:SPL D1_2", *_ENA_LEFTOVERS, "SENS1:SWE:GEN ANAL;:SENS1:SWE:TIME 20;:DISP:WIND2:ACT"),
)
MODELS["M5180"] = Model(
    identity="CMT, M5180, SIMULATED, 21.3.1/2",
    options="",
    current_firmware=True,
    clips=True,
    most_points=200001,
    if_bandwidths_hz=tuple(hz for hz in _STEPS_HZ if hz <= 300e3),
    levels_dbm=(-55.0, 5.0),
    preset_power_dbm=0.0,
    preset_bandwidth_hz=10e3,
    dialect="cmt",
    lowest_hz=300e3,
    highest_hz=18e9,
    most_attenuation_db=0,
    leftovers=("DISP:SPL 2", *_ENA_LEFTOVERS, "SENS1:SWE:POIN:TIME 0.3;:DISP:WIND2:ACT"),
)


def model_for(dialect: str, name: str) -> Model:
    """Return the model of this name if it speaks the dialect, or else the first one that does."""
    return next(model for model in (MODELS[name], *MODELS.values()) if model.dialect == dialect)
