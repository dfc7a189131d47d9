"""The experiment `sweeps`: measure these devices over these bands and powers."""

import itertools
from collections.abc import Iterator
from typing import Annotated, Any

from pydantic import Field, model_validator

from cryocal.config.experiment import ExperimentSettings, SweepConfig
from cryocal.config.instrument import Name
from cryocal.config.problems import Problem, shared
from cryocal.config.section import Frequency, Power, Section
from cryocal.config.validation.general import device_problems, power_problems, sweep_problems
from cryocal.experiments.base import Experiment
from cryocal.plans.standards import source_ranges, with_standards
from cryocal.plans.steps import Measure, Plan, Select, Step


class BandConfig(Section):
    start_hz: Frequency = Field(ge=1e5, le=1e12)
    """The lowest frequency of the band."""
    stop_hz: Frequency = Field(ge=1e5, le=1e12)
    """The highest frequency of the band."""
    points: int | None = Field(default=None, ge=2, le=2_000_001)
    """The size of its grid. The default is the sweep's."""


class SweepsSettings(ExperimentSettings):
    devices: list[Name] | None = Field(default=None, min_length=1)
    """Names from `[[bench.devices]]`. By default all are measured."""
    bands: list[BandConfig] | None = Field(default=None, min_length=1, max_length=100)
    """Several bands. The sweep's own `start` and `stop` may then be left out."""
    powers_dbm: list[Annotated[Power, Field(ge=-150)]] | None = Field(default=None, min_length=1, max_length=200)
    """Several powers. The sweep's own `power` may then be left out."""

    sometimes_filled_in = ("sweep.start", "sweep.stop", "sweep.power")

    @model_validator(mode="before")
    @classmethod
    def _complete_the_sweep(cls, table: Any) -> Any:
        """With `bands` or `powers`, the sweep's own band or power may be left out. It is then the first listed."""
        if not (isinstance(table, dict) and isinstance(sweep := table.get("sweep"), dict)):
            return table
        bands, powers, first = table.get("bands"), table.get("powers"), dict[str, Any]()
        if isinstance(bands, list) and bands and isinstance(bands[0], dict):
            first |= {key: bands[0][key] for key in ("start", "stop") if key in bands[0]}
        if isinstance(powers, list) and powers:
            first["power"] = powers[0]
        return table | {"sweep": first | sweep}


class SweepsExperiment(Experiment[SweepsSettings]):
    Settings = SweepsSettings

    def problems(self) -> Iterator[Problem]:
        settings, bench = self.settings, self.config.bench
        devices = [(f"experiment.devices[{number}]", name) for number, name in enumerate(settings.devices or (), 1)]
        powers = [(f"experiment.powers[{number}]", dbm) for number, dbm in enumerate(settings.powers_dbm or (), 1)]
        yield from shared(devices, "device")
        yield from shared(((key, f"{power_dbm:g} dBm") for key, power_dbm in powers), "power")
        for key, name in devices:
            yield from device_problems(key, name, bench)
        for key, power_dbm in powers:
            yield from power_problems(key, power_dbm, bench)
        for number, band in enumerate(self._bands() if settings.bands else (), 1):
            problems = sweep_problems(band, bench)
            yield from ((f"experiment.bands[{number}].stop", message) for key, message in problems if key == "stop")
        if settings.sweep.band_hz not in [band.band_hz for band in self._bands()]:
            yield "experiment.sweep.start", "would not be measured. Remove start and stop, or add them to the bands"
        if settings.powers_dbm and settings.sweep.power_dbm not in settings.powers_dbm:
            yield "experiment.sweep.power", "would not be measured. Remove it, or add it to experiment.powers"
        if settings.powers_dbm and self.config.series and self.config.series.powers_dbm:
            yield "series.powers", "cannot be combined with experiment.powers. Give one of the two"

    def plan(self) -> Plan:
        settings, bench, bands = self.settings, self.config.bench, self._bands()
        ranges_db = source_ranges(self.config, settings.sweep, settings.powers_dbm or ())
        levels = [{"power_dbm": dbm, "source_attenuation_db": ranges_db[dbm]} for dbm in settings.powers_dbm or ()]
        steps: list[Step] = []
        for device in settings.devices or [each.name for each in bench.devices]:
            steps.append(Select(device))
            # Sweeps are named by way, because the name of a device may not be fit for a file.
            stem = f"way{bench.ways[device]}" if device in bench.ways else "sweep"
            for level, (number, band) in itertools.product(levels or [{}], enumerate(bands, 1)):
                sweep = band.changed(**level)
                parts = [stem, f"b{number}" if len(bands) > 1 else "", f"{sweep.power_dbm:g}dBm" if level else ""]
                steps.append(Measure("_".join(filter(None, parts)), sweep=None if sweep == settings.sweep else sweep))
        return with_standards(self.config, steps)

    def _bands(self) -> list[SweepConfig]:
        sweep = self.settings.sweep
        return [
            sweep.changed(start_hz=band.start_hz, stop_hz=band.stop_hz, points=band.points or sweep.points)
            for band in self.settings.bands or ()
        ] or [sweep]
