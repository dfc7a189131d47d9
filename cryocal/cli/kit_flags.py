"""Turn the flags of `cryocal calibrate` that name standards into the files of a kit."""

import re
from dataclasses import replace
from pathlib import Path

from cryocal import units
from cryocal.calibration.definition_text import parse_definition, parse_delay
from cryocal.calibration.standard_definitions import ModelDefinition
from cryocal.cli.console import quantity
from cryocal.errors import InputError
from cryocal.files.paths import expand_paths
from cryocal.offline.kit_files import StandardFile

_DELAY = re.compile(r"[-+\d.eE]+\s*[pnuµm]?s")


def one_file(pattern: Path) -> Path:
    (path, in_folder), *others = expand_paths([pattern])
    if others or in_folder:
        raise InputError(f"{pattern} is a folder or matches several files. Name one file for each standard.")
    return path


def defined_files(texts: list[str] | None, flag: str, port: int, uncertainty: float = 0.0) -> list[StandardFile]:
    """Parse each RAW=DEFINITION of a flag."""
    files = []
    for text in texts or ():
        raw, definition = _split(text)
        if not definition:
            raise InputError(f"{flag} {text} has no definition. Write it like {flag} {text.rstrip('=')}=short.")
        files.append(StandardFile("one-port", [raw], _definition(definition, uncertainty), port))
    return files


def thru_file(text: str, uncertainty: float, *, is_unknown: bool) -> tuple[StandardFile, float | None]:
    """Parse RAW, RAW=DEFINITION or RAW=DELAY. The delay of an unknown thru is returned, since it defines nothing."""
    raw, definition = _split(text)
    if not _DELAY.fullmatch(definition):
        return StandardFile("thru", [raw], _definition(definition, uncertainty) if definition else None), None
    delay_s = parse_delay(definition, f"--thru {text}")
    if is_unknown:
        return StandardFile("thru", [raw]), delay_s
    return StandardFile("thru", [raw], ModelDefinition("thru", delay_s, uncertainty=uncertainty)), None


def line_file(text: str, *, needs_length: bool) -> StandardFile:
    file, _, length = text.rpartition("=")
    if not needs_length and (not file or Path(text).exists()):
        return StandardFile("line", [one_file(Path(text))])
    if not file:
        raise InputError(f"--line {text} has no length. Write it like --line {text.rstrip('=')}=19.4mm.")
    return StandardFile("line", [one_file(Path(file))], length_m=quantity(length, units.LENGTH, f"--line {text}"))


def with_warm(standards: list[StandardFile], warm: list[Path]) -> list[StandardFile]:
    """Define the thru, the reflect and the lines by their warm measurements."""
    return [replace(standard, definition=one_file(path)) for standard, path in zip(standards, warm, strict=True)]


def _split(text: str) -> tuple[Path, str]:
    """Split at the first equals sign that follows the name of a file, since names may have that sign too."""
    ends = [*(match.start() for match in re.finditer("=", text)), len(text)]
    end = next((end for end in ends if expand_paths([Path(text[:end])])[0][0].is_file()), ends[0])
    return one_file(Path(text[:end])), text[end + 1 :]


def _definition(text: str, uncertainty: float) -> Path | ModelDefinition:
    if model := parse_definition(text, uncertainty):
        return model
    if not (path := one_file(Path(text))).exists():
        raise InputError(f"There is no file {text}. A definition is a file, or short, open, load or thru.")
    return path
