"""The guard that keeps the stronger pulses of the warm drive away from cold coils."""

from cryocal.bench.instruments import Instruments
from cryocal.config.bench import BenchConfig
from cryocal.errors import BenchError
from cryocal_drivers.errors import InstrumentError

OTHER_SENSOR_ADVICE = (
    "A mixing-chamber sensor cannot tell a warm fridge. If the fridge is warm, name a sensor that can, such as that of "
    "the 4 K plate, in bench.switches.warm.channel or bench.switches.warm.log."
)


def sensor_name(config: BenchConfig) -> str:
    """Name the sensor that decides whether the fridge is warm."""
    warm = config.switches.warm if config.switches else None
    for table in (warm, config.thermometer):
        if table is not None and table.log is not None:
            return f"the log {table.log.file}"
        if table is not None and table.channel is not None:
            return f"thermometer channel {table.channel}"
    return "the thermometer"


def read_sensor_k(instruments: Instruments) -> float | None:
    """Read that sensor. Returns None if the reading is invalid."""
    if instruments.warm_sensor is not None:
        instruments.warm_sensor.identify()
        return instruments.warm_sensor.temperature_k()
    return instruments.thermometer.temperature_k() if instruments.thermometer else None


def overdrive_risk(config: BenchConfig, temperature_k: float | None) -> str | None:
    """Say why the warm drive may not be used at this reading. Returns None if it may, or if it is not chosen."""
    if config.switches is None or config.switches.drive != "warm" or (warm := config.switches.warm) is None:
        return None
    if temperature_k is not None and temperature_k >= warm.above_k:
        return None
    found = "unknown" if temperature_k is None else f"{temperature_k:.4g} K"
    reason = (
        f"The temperature by {sensor_name(config)} is {found}, and the warm drive is for above {warm.above_k:g} K. "
        'It would overdrive a cold coil. If the fridge is cold, set bench.switches.drive = "cold".'
    )
    return reason if warm.channel or warm.log else f"{reason} {OTHER_SENSOR_ADVICE}"


def require_drive_to_suit(config: BenchConfig, instruments: Instruments) -> None:
    """Refuse the warm drive unless the fridge reads as warm. A bench with no thermometer is not guarded."""
    if config.thermometer is None or config.switches is None or config.switches.drive != "warm":
        return
    try:
        temperature_k = read_sensor_k(instruments)
    except InstrumentError:  # a dropped link shows only on use, and is then reopened
        temperature_k = read_sensor_k(instruments)
    if reason := overdrive_risk(config, temperature_k):
        raise BenchError(reason)
