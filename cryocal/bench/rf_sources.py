"""The pump and the programmable attenuator: set before each sweep, and read back after it."""

import dataclasses
import logging
from functools import partial
from typing import Any

from cryocal.bench.identities import with_second_try
from cryocal.bench.instruments import Instruments
from cryocal.config.root import Config
from cryocal.errors import InputError
from cryocal_drivers.clock import Clock
from cryocal_drivers.errors import SettingError, UpsetError
from cryocal_drivers.protocols import Tone

log = logging.getLogger(__name__)

_SAME_DB = 0.005


class RfSources:
    """On a bench with neither of the two, its methods send nothing to them."""

    def __init__(self, config: Config, instruments: Instruments, clock: Clock) -> None:
        self._config, self._instruments, self._clock = config, instruments, clock
        table = config.bench.pump
        self._tone = Tone(table.frequency_hz, table.power_dbm) if table else None
        self._pump_is_ours = False
        """Whether the pump was set up and switched on from here. One that is found on may be modulated."""

    def prepare(self) -> None:
        """Try every setting that a run will need, with RF off."""
        try:
            key = "bench.pump"
            self._configure_pump()
            if table := self._config.bench.attenuator:
                series_db = self._config.series.attenuations_db if self._config.series else []
                key = "series.attenuations"
                for attenuation_db in series_db:
                    self._set_attenuator(attenuation_db)
                key = "bench.attenuator.attenuation"
                self._set_attenuator(table.attenuation_db)
        except SettingError as error:
            raise InputError(f"{key}: {error}") from error

    def before_sweep(self, attenuator_db: float | None) -> None:
        """Set the attenuator and switch the pump on. This comes before the analyser is given the sweep's power."""
        if (wanted_db := self._wanted_db(attenuator_db)) is not None:
            self._set_attenuator(wanted_db)
        if (pump := self._instruments.pump) is None or (self._pump_is_ours and self._pump_reading()):
            return
        assert self._config.bench.pump is not None
        self._configure_pump()
        pump.rf_on()
        self._clock.sleep(self._config.bench.pump.settle_s)
        self._pump_is_ours = True

    def after_sweep(self, attenuator_db: float | None) -> dict[str, Any]:
        """Return the readings to store with the sweep. Raises if either instrument has left its setting."""
        readings: dict[str, Any] = {}
        if (wanted_db := self._wanted_db(attenuator_db)) is not None:
            if (found_db := self._attenuator_reading_db(wanted_db)) is None:
                raise UpsetError(f"The attenuator left {wanted_db:g} dB during the sweep. It may have restarted.")
            readings["attenuator_db"] = found_db
        if self._instruments.pump is not None:
            if (tone := self._pump_reading()) is None:
                raise UpsetError(f"The pump stopped giving {self._tone} during the sweep. Is someone else using it?")
            readings["pump"] = dataclasses.asdict(tone)
        return readings

    def pump_off(self) -> None:
        if self._instruments.pump is not None:
            self._pump_is_ours = False
            with_second_try(self._instruments.pump.rf_off)

    def require_pump_off(self) -> None:
        if self._instruments.pump is not None and self._instruments.pump.rf_is_on():
            raise UpsetError("The pump came back on before a pulse. Is someone else using it?")

    def _configure_pump(self) -> None:
        if self._instruments.pump is not None and self._tone is not None:
            self._pump_is_ours = False
            with_second_try(partial(self._instruments.pump.configure, self._tone))

    def _pump_reading(self) -> Tone | None:
        """Return the tone as read back, or None unless the pump is on and gives the configured one."""
        pump = self._instruments.pump
        if pump is None or self._tone is None or not pump.rf_is_on():
            return None
        return tone if (tone := pump.tone()).matches(self._tone) else None

    def _wanted_db(self, attenuator_db: float | None) -> float | None:
        if (table := self._config.bench.attenuator) is None:
            return None
        return table.attenuation_db if attenuator_db is None else attenuator_db

    def _set_attenuator(self, attenuation_db: float) -> None:
        assert self._instruments.attenuator is not None
        if self._attenuator_reading_db(attenuation_db) is None:
            # A step attenuator can pass through any setting as it changes, and the analyser still has its old power.
            with_second_try(self._instruments.vna.rf_off)
            with_second_try(partial(self._instruments.attenuator.set_db, attenuation_db))
            log.info("The attenuator is at %g dB.", attenuation_db)

    def _attenuator_reading_db(self, wanted_db: float) -> float | None:
        """Return the setting as read back, or None unless every channel has the wanted one."""
        assert self._instruments.attenuator is not None
        found_db = self._instruments.attenuator.settings_db()
        return float(found_db[0]) if all(abs(each - wanted_db) <= _SAME_DB for each in found_db) else None
