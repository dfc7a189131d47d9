"""`choices.toml`: what the user has decided about an analysis. Raw data are never changed."""

import fnmatch
import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from cryocal.config.load import parse_table, read_config_text, validate_section
from cryocal.config.section import Attenuation, Frequency, Power, Section, Temperature
from cryocal.errors import InputError
from cryocal.units import frequency_text

CHOICES_FILE = "choices.toml"
TEMPLATE = """\
# Choices for this analysis. Remove the # before a line, and run the command again.

# attenuation = "70 dB"              # from the source to the chip
# attenuation_error = "1 dB"
# temperature = "10 mK"              # for files that state none
# exclude = ["*_old*", "warm/*"]     # files, folders or sweeps
# exclude_powers = ["-103 dBm"]
# lowest_power = "-95 dBm"           # the range of the TLS fit, at the source
# highest_power = "-40 dBm"
# error_floor = "2 %"                # without it, as large as the scatter requires
# keep_flagged = true                # also fit sweeps with warnings; the default if both powers are given
# sloping_background = true
# hold = { beta = 0.5 }              # or n_c, loss_other, and tc = "1.2 K"

# [[sample]]                         # any key above, for one folder or run
# name = "cooldown4"
# label = "Ta on sapphire"
# chip = "A7"                        # the same chip in several cooldowns

# [[resonator]]                      # any key above, for the resonator nearest to a frequency
# near = "4.501 GHz"
# sample = "cooldown4"
# label = "3 µm gap"
# window = ["4.50109 GHz", "4.50113 GHz"]
"""

_NEAR = 0.005  # of the frequency
_NOT_INHERITED = {"name", "label", "chip", "near_hz", "sample", "resonator"}


def _share(value: object) -> float:
    text = str(value).strip()
    try:
        share = float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    except ValueError:
        share = -1.0
    if not 0 <= share < 1:
        raise ValueError(f'{text[:60]!r} is not a share below 100 %; write it like "2 %"')
    return share


def _as_list(value: object) -> object:
    return [value] if isinstance(value, str) else value


def _rising(window_hz: list[float]) -> list[float]:
    if len(window_hz) != 2 or not window_hz[0] < window_hz[1]:
        raise ValueError('must be a lower and a higher frequency, as in ["4.5010 GHz", "4.5012 GHz"]')
    return window_hz


Text = Annotated[str, Field(min_length=1, max_length=200)]


class Held(Section):
    n_c: float | None = Field(default=None, gt=0, le=1e15)
    beta: float | None = Field(default=None, gt=0, le=3)
    loss_other: float | None = Field(default=None, ge=0, lt=1)
    tc_k: Temperature | None = Field(default=None, gt=0, le=200)


class Rules(Section):
    """The keys that may stand at the top of the file, for a sample, or for a resonator."""

    attenuation_db: Attenuation | None = Field(default=None, ge=0, le=200)
    attenuation_error_db: Attenuation | None = Field(default=None, ge=0, le=30)
    temperature_k: Temperature | None = Field(default=None, gt=0, le=400)
    exclude: Annotated[list[Text], BeforeValidator(_as_list)] = Field(default_factory=list)
    exclude_powers_dbm: Annotated[list[Power], BeforeValidator(_as_list)] = Field(default_factory=list)
    lowest_power_dbm: Power | None = None
    highest_power_dbm: Power | None = None
    error_floor: Annotated[float, BeforeValidator(_share)] | None = None
    keep_flagged: bool | None = None
    sloping_background: bool | None = None
    hold: Held = Held()


class SampleRules(Rules):
    name: Text
    label: Text | None = None
    chip: Text | None = None
    mode: Literal["hanger", "reflection", "transmission", "erm"] | None = None


class ResonatorRules(Rules):
    near_hz: Frequency = Field(gt=0)
    sample: Text | None = None
    label: Text | None = None
    window_hz: Annotated[list[Frequency], AfterValidator(_rising)] | None = None


class ChoicesFile(Rules):
    sample: list[SampleRules] = Field(default_factory=list)
    resonator: list[ResonatorRules] = Field(default_factory=list)


@dataclass
class Choices:
    """The files of choices that apply, the most binding last. It notes which entries have found their object."""

    files: list[ChoicesFile] = field(default_factory=list)
    listed: list[str] = field(default_factory=list)
    """Each choice as the user wrote it."""
    used: set[object] = field(default_factory=set)

    @classmethod
    def read(cls, path: Path) -> "Choices":
        table = parse_table(read_config_text(path), str(path))
        file = validate_section(ChoicesFile, table, str(path))
        for rules in (file, *file.sample, *file.resonator):
            lowest, highest = rules.lowest_power_dbm, rules.highest_power_dbm
            if lowest is not None and highest is not None and lowest > highest:
                raise InputError(f"{path}: lowest_power, {lowest:g} dBm, is above highest_power, {highest:g} dBm.")
        return cls([file], list(_listed(table)))

    @classmethod
    def in_folder(cls, folder: Path) -> "Choices":
        return cls.read(folder / CHOICES_FILE) if (folder / CHOICES_FILE).exists() else cls()

    def over(self, other: "Choices") -> "Choices":
        return Choices(other.files + self.files, other.listed + self.listed, self.used)

    def for_sample(self, sample: str) -> SampleRules:
        layers = [rules for file in self.files for rules in (file, *self._samples(file, sample))]
        named = _merged([each for each in layers if isinstance(each, SampleRules)], keeps_names=True)
        return SampleRules.model_construct(None, **({"name": sample} | named | _merged(layers)))

    def for_resonator(self, sample: str, fr_hz: float, all_hz: Sequence[float]) -> ResonatorRules:
        """Return the rules for one resonator. `all_hz` are the frequencies of all resonators of its sample."""
        layers: list[Rules] = []
        for file in self.files:
            own = [each for each in self._resonators(file, sample) if _is_nearest(each.near_hz, fr_hz, all_hz)]
            self.used.update(map(id, own))
            layers += [file, *self._samples(file, sample), *own]
        named = _merged([each for each in layers if isinstance(each, ResonatorRules)], keeps_names=True)
        values = {key: value for key, value in _merged(layers).items() if key in ResonatorRules.model_fields}
        return ResonatorRules.model_construct(None, **(named | values | {"near_hz": fr_hz}))

    def windows_hz(self, sample: str) -> list[list[float]]:
        return [each.window_hz for file in self.files for each in self._resonators(file, sample) if each.window_hz]

    def excludes(self, rules: Rules, name: str, power_dbm: float | None = None) -> bool:
        """Return whether a sweep is excluded. A pattern may match any run of the parts of its path."""
        parts = name.replace("\\", "/").casefold().split("/")
        pieces = {"/".join(parts[start:end]) for end in range(len(parts) + 1) for start in range(end)}
        pieces |= {piece.rpartition(".")[0] for piece in pieces if piece.endswith(parts[-1])}
        matches: list[object] = [
            pattern
            for pattern in rules.exclude
            if (plain := pattern.replace("\\", "/").casefold().strip("/")) in pieces or fnmatch.filter(pieces, plain)
        ]
        if power_dbm is not None:
            matches += [each for each in rules.exclude_powers_dbm if abs(each - power_dbm) < 0.006]
        self.used.update(matches)
        return bool(matches)

    def unused(self) -> list[str]:
        """Return a warning for each entry that has matched nothing so far."""
        texts = []
        for file in self.files:
            texts += [f"the sample {each.name!r}" for each in file.sample if id(each) not in self.used]
            near_hz = [each.near_hz for each in file.resonator if id(each) not in self.used]
            texts += [f"a resonator near {frequency_text(each)}" for each in near_hz]
            for rules in (file, *file.sample, *file.resonator):
                texts += [f"{each!r} to exclude" for each in rules.exclude if each not in self.used]
                texts += [f"{each:g} dBm to exclude" for each in rules.exclude_powers_dbm if each not in self.used]
        return [f"The choices name {text}, which matches nothing." for text in texts]

    def _samples(self, file: ChoicesFile, sample: str) -> list[SampleRules]:
        own = [each for each in file.sample if _is_named(sample, each.name)]
        self.used.update(map(id, own))
        return own

    def _resonators(self, file: ChoicesFile, sample: str) -> list[ResonatorRules]:
        names = [sample, *(each.label for each in self._samples(file, sample) if each.label)]
        return [each for each in file.resonator if any(_is_named(name, each.sample or "*") for name in names)]


def _is_named(name: str, pattern: str) -> bool:
    return name.casefold() == pattern.casefold() or fnmatch.fnmatchcase(name.casefold(), pattern.casefold())


def _is_nearest(near_hz: float, fr_hz: float, all_hz: Sequence[float]) -> bool:
    distance_hz = abs(fr_hz - near_hz)
    return distance_hz < _NEAR * near_hz and not any(abs(each - near_hz) < distance_hz for each in all_hz)


def _merged(layers: Sequence[Rules], *, keeps_names: bool = False) -> dict[str, Any]:
    """Return the keys that were given. Later layers replace earlier ones, but lists of exclusions add up."""
    values: dict[str, Any] = {}
    for rules in layers:
        for key in rules.model_fields_set - (set() if keeps_names else _NOT_INHERITED):
            value = getattr(rules, key)
            if key.startswith("exclude"):
                value = [*values.get(key, []), *value]
            elif key == "hold":
                value = values.get(key, Held()).model_copy(update=value.model_dump(exclude_unset=True))
            values[key] = value
    return values


def _listed(table: dict[str, Any]) -> Iterator[str]:
    def text(entry: dict[str, Any]) -> str:
        return ", ".join(f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in entry.items())

    for key, value in table.items():
        if key in ("sample", "resonator"):
            yield from (f"{key}: {text(entry)}" for entry in value)
        else:
            yield text({key: value})
