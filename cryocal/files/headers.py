"""Interpret the names above a table's columns."""

import csv
import functools
import re
from dataclasses import dataclass

from cryocal.files.contents import parameter_name
from cryocal.files.options import frequency_unit_named

_ROLES = {
    "skip": "skip index idx unnamed time timestamp date temp temperature field current bias att atten attenuation "
    "err error std sigma uncertainty delay swr vswr mem memory fit",
    "frequency": "frequency frequencies freq freqs frq f frequenz frequence fréquence frecuencia stimulus detuning",
    "im": "im imag imaginary imaginär imaginärteil quadrature",
    "re": "re real realteil inphase",
    "phase": "phase phases pha phs ph phi φ theta θ ang angle arg uphase",
    "magnitude": "mag mags magn magnitude magnitudes amp ampl amplitude abs modulus betrag",
}
_ROLE_OF = {word: role for role, words in _ROLES.items() for word in words.split()}
_UNITS = {
    ("magnitude", "db"): "db dbm logmag logm mlog log",
    ("magnitude", "ma"): "lin linear linmag linm mlin",
    ("phase", "deg"): "deg degs degree degrees grad °",
    ("phase", "rad"): "rad rads radian radians",
}
_UNIT_OF = {word: meaning for meaning, words in _UNITS.items() for word in words.split()}
_KNOWN = "|".join(sorted([*_ROLE_OF, *_UNIT_OF, "[kmg]?hz"], key=len, reverse=True))
_PARAMETER = re.compile(
    r"([syz])[ _]?(?:[(\[](\d\d?), ?(\d\d?)[)\]]|(\d\d?)_(\d\d?)(?!\d)|([1-9])([1-9])(?!\d))", re.IGNORECASE
)
_RATIO = re.compile(r"\b[ab]\d/[ab]\d", re.IGNORECASE)
_QUANTITY = re.compile(r"(?<![\w.])\d+(?:\.\d+)?\s*(?:[kmg]?hz|dbm?)\b", re.IGNORECASE)
_LISTED_COLUMN = re.compile(r"\W*col(?:umn)?\s*(\d+)\s*[:=]\s*(\S.*)", re.IGNORECASE)
_UNIT_REMARK = re.compile(r"freq\w*\W+(?:(?:is|are)\W+)?(?:units?|in)\W+([kmg]?hz)\b", re.IGNORECASE)


@dataclass(frozen=True)
class Heading:
    """What a column's name says about its contents."""

    role: str | None = None
    """A key of `_ROLES`."""
    unit: str | None = None
    """A unit of frequency, "db" or "ma" for a magnitude, or "deg" or "rad" for a phase."""
    parameter: str | None = None


def parameter_in(name: str) -> str | None:
    """Return the parameter in a name, such as S21 from "S21", "db:Trc1_S21" or "S[2,1]"."""
    for match in _PARAMETER.finditer(name):
        letter, to_port, from_port = filter(None, match.groups())
        before = re.search(r"[a-z]*$", name[: match.start()].lower())
        if before and re.fullmatch(f"({_KNOWN})?", before[0]):  # "ReS21", but not "frequency_12"
            return letter.upper() + parameter_name(int(to_port), int(from_port))[1:]
    return ratio[0].lower() if (ratio := _RATIO.search(name)) else None


@functools.lru_cache(maxsize=256)
def read_heading(name: str) -> Heading:
    name = _QUANTITY.sub(" ", name[:200])  # "-30 dBm" is a setting, not the column's unit
    parameter = parameter_in(name)
    words = _words(_PARAMETER.sub(" ", name) if parameter else name)
    roles = {_ROLE_OF[word] for word in words if word in _ROLE_OF}
    role = next((role for role in _ROLES if role in roles), "skip" if name.strip() == "-" else None)
    if role is None and "|" in name:
        role = "magnitude"
    units = [("frequency", unit) for word in words if (unit := frequency_unit_named(word))]
    units += [_UNIT_OF[word] for word in words if word in _UNIT_OF]
    role, unit = next((each for each in units if role in (None, each[0])), (role, None))
    return Heading(role, unit, parameter if role != "frequency" else None)


def read_headings(names: dict[int, str]) -> dict[int, Heading]:
    """Interpret all names together. A single letter depends on the others: I is real with Q, imaginary with R."""
    headings = {index: read_heading(name) for index, name in names.items()}
    letters = {
        index: set(_words(_PARAMETER.sub(" ", name))) for index, name in names.items() if not headings[index].role
    }
    for real, imaginary in ("iq", "ri", "xy"):
        found = [[index for index, words in letters.items() if letter in words] for letter in (real, imaginary)]
        is_plot = real == "x" and not any(heading.role == "frequency" for heading in headings.values())
        if len(found[0]) == len(found[1]) > 0 and not is_plot:
            for role, indices in zip(("re", "im"), found, strict=True):
                headings |= {index: Heading(role, None, headings[index].parameter) for index in indices}
            break
    return headings


def _words(name: str) -> list[str]:
    words: list[str] = []
    for word in re.findall(r"[^\W\d_]+|°", name.lower().replace("º", "°").replace("in-phase", "inphase")):
        joined = re.fullmatch(f"({_KNOWN})({_KNOWN})", word)  # "freqGHz", "magdB"
        whole = re.fullmatch(_KNOWN, word) or not joined or min(map(len, joined.groups())) < 2
        stem = re.match(r"real(?!i[sz])|imag(?!e)|phase|freq", word)  # "imagpart"
        words += [stem[0] if stem else word] if whole or not joined else joined.groups()
    return words


def find_header(lines: list[str], delimiter: str | None, width: int) -> list[str] | None:
    """Return a name for each of `width` columns, from the lines above the data. Units may have their own line."""
    listed = {match[1]: match[2] for line in lines if (match := _LISTED_COLUMN.match(line))}
    if len(listed) == width:
        return list(listed.values())
    rows = [names for line in lines[-20:] if (names := _names(line, delimiter, width))]
    if len(rows) > 1 and all(map(_is_only_a_unit, rows[-1])):
        return [f"{name} {unit}" for name, unit in zip(rows[-2], rows[-1], strict=True)]
    return max(reversed(rows), key=_count_recognised, default=None)


def parameter_stated_in(lines: list[str]) -> str | None:
    """Return the S-parameter that comments name, if they name exactly one."""
    words = (word for line in lines[:100] for word in re.split(r"[\s:;=]+", line[:300]))
    found = {name for word in words if (name := parameter_in(word)) and name.startswith("S")}
    return found.pop() if len(found) == 1 else None


def frequency_unit_in(lines: list[str]) -> str | None:
    """Return the unit from a comment such as "frequencies in MHz"."""
    units = {frequency_unit_named(match[1]) for line in lines if (match := _UNIT_REMARK.search(line[:500]))}
    return units.pop() if len(units) == 1 else None


def _is_only_a_unit(name: str) -> bool:
    return not parameter_in(name) and not any(word in _ROLE_OF for word in _words(name))


def _count_recognised(names: list[str]) -> int:
    return sum(heading != Heading() for heading in read_headings(dict(enumerate(names))).values())


def _names(line: str, delimiter: str | None, width: int) -> list[str] | None:
    line = re.sub(r"^\s*(?:[#!%]+|//) *(?:columns? *[:=])?", "", line, flags=re.IGNORECASE)
    line = re.sub(r"[(\[](\d\d?), ?(\d\d?)[)\]]", r"\1_\2", line)  # the comma in S(2,1) does not separate columns
    marks = (delimiter or "") + "\t;,"
    splits = [next(csv.reader([line], delimiter=mark, skipinitialspace=True), []) for mark in marks]
    splits.append(re.split(r"\s{2,}", line.strip()))
    if not re.search(r"\b(?:and|vs|versus|against|of|the|for)\b", line, re.IGNORECASE):  # or else it is a title
        splits += [re.findall(r'"[^"]*"|\S+(?:\s+[(\[]\S*[)\]])?', line), _split_spaced_names(line)]
    for index, names in enumerate(splits):
        while len(names) > width and not names[-1].strip():
            names.pop()
        if "in" in names:
            continue
        if len(names) == width - 1 > 2 and _count_recognised(names) == len(names):
            return ["", *names]  # R and pandas leave the index without a name
        if len(names) == width and not any(re.fullmatch(r"\s*[-+]?\d+\.\d+\s*", name) for name in names):
            names_frequency = any(read_heading(name).role == "frequency" for name in names)
            if _count_recognised(names) > 1 or (names_frequency and delimiter and index == 0):
                return [name.strip() for name in names]
    return None


def _split_spaced_names(line: str) -> list[str]:
    """Split at spaces a header whose names also contain spaces, such as "freq GHz S21 imag S21 real"."""
    names: list[str] = []
    for word in line.split()[:200]:
        last, new = read_heading(names[-1] if names else ""), read_heading(word)
        adds_unit = new.unit and not last.unit and new.role == last.role and _is_only_a_unit(word)
        adds_role = new.role and not last.role and not new.parameter
        if names and (new == Heading() or adds_unit or adds_role):
            names[-1] += f" {word}"
        else:
            names.append(word)
    return names
