"""The models that the simulated analyser can be."""

from dataclasses import dataclass

MOST_ATTENUATION_DB = 60
LOWEST_HZ, HIGHEST_HZ = 10e6, 50e9

_SHARED_BANDWIDTHS_HZ = (
    *(1, 2, 3, 5, 7),
    *(step * decade for decade in (1, 10, 100) for step in (10, 15, 20, 30, 50, 70)),
    *(10e3, 15e3, 20e3, 30e3),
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
