"""The key that ties the sweeps of a device to the standards that correct them."""

import re
from dataclasses import dataclass

_FORMAT_3_LABEL = re.compile(
    r"(?:c(?P<condition>\d+)_?)?(?:way(?P<way>\d+)_(?P<band>r\d+)_?)?"
    r"(?:att(?P<attenuation_db>[\d.]+)_?)?(?:(?P<power_dbm>[-+\d.e]+)dBm_?)?(?:cal(?P<generation>\d+))?"
)


@dataclass(frozen=True)
class CalibrationKey:
    """Names one set of standards. Printing it gives the label that files and pages show."""

    condition: int | None = None
    """The condition of a series at which the standards are measured."""
    way: int | None = None
    """The way of the device, if the band belongs to that device alone."""
    band: str = ""
    attenuation_db: float | None = None
    """The setting of the source attenuator."""
    power_dbm: float | None = None
    """Given in place of the attenuator's setting where the analyser chooses that itself."""
    generation: int = 1
    """Counts up each time the standards are measured again."""
    attenuator_db: float | None = None
    """The setting of the programmable attenuator, if a series changes it."""

    def __str__(self) -> str:
        parts = [
            "" if self.condition is None else f"c{self.condition}",
            "" if self.way is None else f"way{self.way}",
            self.band,
            "" if self.attenuator_db is None else f"in{self.attenuator_db:g}dB",
            "" if self.attenuation_db is None else f"att{self.attenuation_db:g}",
            "" if self.power_dbm is None else f"{self.power_dbm:g}dBm",
            "" if self.generation == 1 else f"cal{self.generation}",
        ]
        return "_".join(filter(None, parts))

    @property
    def band_alone(self) -> "CalibrationKey":
        """The part of the key that is the same in every condition, range of the source and generation."""
        return CalibrationKey(way=self.way, band=self.band, attenuator_db=self.attenuator_db)

    def sweep_name(self, standard: str) -> str:
        return f"{standard}_{self}" if str(self) else standard


def key_from_old_label(label: str) -> CalibrationKey:
    """Read the label of a run in format 3 or earlier, which did not store the key's fields."""
    if (match := _FORMAT_3_LABEL.fullmatch(label)) is None:
        return CalibrationKey(band=label)
    return CalibrationKey(
        int(match["condition"]) if match["condition"] else None,
        int(match["way"]) if match["way"] else None,
        match["band"] or "",
        float(match["attenuation_db"]) if match["attenuation_db"] else None,
        float(match["power_dbm"]) if match["power_dbm"] else None,
        int(match["generation"] or 1),
    )
