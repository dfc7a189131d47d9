"""The settings that an analyser reports, compared with those that were asked for. This holds for any model."""

from collections.abc import Mapping
from typing import cast

from cryocal_drivers.errors import SettingError
from cryocal_drivers.protocols import Readback, SweepData, SweepSettings

_POWER_TOLERANCE_DB = 0.05


def complete_readback(settings: SweepSettings, data: SweepData) -> dict[str, float]:
    """Return the driver's readback with every key of `Readback`, taking what it left out from the request."""
    # Plain numbers, since a driver may give NumPy's and the result is stored as JSON.
    reported = {
        key: value.item() if hasattr(value, "item") else value
        for key, value in data.readback.items()
        if value is not None
    }
    given = cast(dict[str, float], reported)
    assumed = Readback(
        start_hz=float(data.frequency_hz[0]),
        stop_hz=float(data.frequency_hz[-1]),
        points=len(data.frequency_hz),
        power_dbm=settings.power_dbm,
        port_2_power_dbm=given.get("power_dbm", settings.power_dbm),
        if_bandwidth_hz=settings.if_bandwidth_hz,
        averaging=float(given.get("averages", settings.averages) > 1),
        averages=settings.averages,
        correction=0.0,
        source_attenuation_db=settings.source_attenuation_db or 0.0,
        receiver_a_attenuation_db=0.0,
        receiver_b_attenuation_db=0.0,
    )
    return cast(dict[str, float], assumed) | given


def require_as_requested(analyser_name: str, settings: SweepSettings, readback: Mapping[str, float]) -> None:
    """Raise `SettingError` if a setting differs from the request by more than the analyser's rounding."""
    power_dbm = (settings.power_dbm - _POWER_TOLERANCE_DB, settings.power_dbm + _POWER_TOLERANCE_DB)
    allowed = {
        "power_dbm": power_dbm,
        "port_2_power_dbm": power_dbm,
        # It is rounded up to the next step, and no step is more than twice the one before.
        "if_bandwidth_hz": (0.999 * settings.if_bandwidth_hz, 2 * settings.if_bandwidth_hz),
        "averaging": (settings.averages > 1, settings.averages > 1),
        "averages": (settings.averages, settings.averages),
        "correction": (0, 0),
    }
    if settings.source_attenuation_db is not None:
        allowed["source_attenuation_db"] = (settings.source_attenuation_db, settings.source_attenuation_db)
    for name, (low, high) in allowed.items():
        if not low <= readback[name] <= high:
            raise SettingError(
                f"{analyser_name} set {name} to {readback[name]:g} when asked for "
                f"{getattr(settings, name, (low + high) / 2):g}. Choose a value that it supports."
            )
