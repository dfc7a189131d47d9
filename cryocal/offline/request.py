"""What the user asks of `cryocal calibrate`."""

from dataclasses import dataclass, field
from pathlib import Path

from cryocal.calibration.grids import Band
from cryocal.files.reader import ReadOptions
from cryocal.offline.kit_files import KitFiles, StandardFile


@dataclass(frozen=True)
class PortFiles:
    """What lies between one port's calibrated plane and the device, in this order."""

    way: Path | None = None
    warm_ways: tuple[Path, Path] | None = None
    deembed: Path | None = None
    delay_s: float | None = None

    @property
    def paths(self) -> list[Path]:
        return [path for path in (self.way, *(self.warm_ways or ()), self.deembed) if path]


@dataclass(frozen=True)
class Request:
    """What `cryocal calibrate` is asked to do."""

    kit: KitFiles | Path
    """The standards, or a saved calibration."""
    devices: list[Path]
    out: Path
    options: ReadOptions
    band_hz: Band | None = None
    port: int | None = None
    fixtures: dict[int, PortFiles] = field(default_factory=dict)
    verify: list[StandardFile] = field(default_factory=list)
    tolerance: float | None = None
    way_scatter: float | None = None
    gates_s: dict[str, tuple[float, float]] = field(default_factory=dict)
    """The gate of each S-parameter that has one."""
    pseudo_open: bool = False
    uncertainty: bool = False
    time_domain: bool = False
    save: Path | None = None
    export: Path | None = None

    @property
    def standard_paths(self) -> list[Path]:
        """The files from which the calibration is made."""
        kit = [self.kit] if isinstance(self.kit, Path) else self.kit.paths
        return [*kit, *(path for each in self.fixtures.values() for path in each.paths)]

    @property
    def known_paths(self) -> list[Path]:
        definitions = (each.definition for each in self.verify if isinstance(each.definition, Path))
        return [*self.standard_paths, *definitions]
