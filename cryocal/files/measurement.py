"""The sweep read from one file, and the selection of traces from it."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from cryocal.arrays import Complexes, Mask, Reals, two_port
from cryocal.errors import InputError
from cryocal.files.contents import MOST_GAPS, UNNAMED, parameter_name
from cryocal.files.headers import parameter_in, parameter_stated_in
from cryocal.files.options import ReadOptions
from cryocal.sweep import to_network

if TYPE_CHECKING:
    import skrf

_S_PARAMETER = re.compile(r"S(\d)(\d)|S(\d+)_(\d+)")
_TWO_PORT = ("S11", "S12", "S21", "S22")


@dataclass(frozen=True)
class Trace:
    """One trace of a file, without its blank points."""

    frequency_hz: Reals
    s: Complexes
    name: str | None
    """The S-parameter that the file, a comment in it or its name says the trace is. None if nothing says so."""
    name_is_sure: bool
    """False if it is only the file's name, or the S11 that a one-port Touchstone file calls any trace."""


@dataclass(frozen=True)
class Measurement:
    """One sweep read from a file."""

    path: Path
    frequency_hz: Reals
    """The frequencies, ascending and without repeats."""
    notes: list[str]
    """What the reader inferred. The methods add notes, so show them after calling the methods."""
    parameters: dict[str, Complexes]
    """The traces under the file's own names, including constants written in place of unmeasured ones."""
    options: ReadOptions
    warnings: list[str] = field(default_factory=list)
    """Guesses of the reader that would make a result wrong if they were."""
    label: str = ""
    """What tells this sweep from the others in its file."""
    power_dbm: float | None = None
    """The power, if the file's data state it."""
    magnitude_only: bool = False
    """Whether the file has no phase. The traces are then real and positive."""
    stated_parameter: str | None = None
    """The S-parameter that a comment names."""

    def named_trace(self, prefer: str = "S21") -> Trace:
        """Like `trace`, with its name, and without the points that are blank or NaN if they are few."""
        values = self.trace(prefer)
        name: str | None = next(key for key, each in self.parameters.items() if each is values)
        is_sure = True
        if name == UNNAMED or (list(self.parameters) == ["S11"] and self.path.suffix.lower() in (".s1p", ".ts")):
            stated = parameter_in(self.options.parameter or "") or self.stated_parameter
            in_file_name = parameter_stated_in(re.split(r"[_.-]", self.path.stem))
            name, is_sure = stated or in_file_name or (None if name == UNNAMED else name), stated is not None
        kept = self.finite_points(values)
        return Trace(self.frequency_hz[kept], values[kept], name if _ports_of(name or "") else None, is_sure)

    def finite_points(self, values: Complexes) -> Mask:
        """Return which points to use. If many are missing, all are kept, so that the analysis refuses them."""
        finite: Mask = np.asarray(np.isfinite(values).reshape(len(values), -1).all(axis=1))
        if finite.mean() < 1 - MOST_GAPS:
            return np.ones_like(finite)
        if not finite.all():
            self._note(f"Left out {np.count_nonzero(~finite)} of {len(finite)} points, which are blank or NaN.")
        return finite

    def network(self) -> "skrf.Network":
        """Return a two-port if the file has one, and otherwise its trace as a one-port."""
        if self.magnitude_only:
            raise InputError(f"{self.path} has no phase, so it is no network. Use trace() for its magnitude.")
        has_all = all(self._name_in_file(name) in self.parameters for name in _TWO_PORT)
        s = self.two_port() if has_all and not self.options.parameter else self.trace()[:, None, None]
        return to_network(self.frequency_hz, s, self.path.stem)

    def trace(self, prefer: str = "S21") -> Complexes:
        """Return the parameter `prefer` if it was measured, and otherwise the only one that was."""
        if wanted := self.options.parameter:
            return self._requested_trace(wanted)
        if (values := self.measured(prefer)) is not None:
            return values
        names = list(self.parameters)
        if self.options.ports and len(self.file_ports) > 1:
            names = [name for name in names if _ports_of(name) and set(_ports_of(name)) <= set(self._ports())]
        varying = [name for name in names if not _is_constant(self.parameters[name])]
        if not varying and len(names) != 1:
            raise InputError(f"{self.path} holds only constants, and no measured trace.")
        name, *others = varying or names
        if others:
            raise InputError(f"{self.path} has no measured {prefer}. Choose from {_listed(varying)} with --parameter.")
        if len(self.parameters) > 1 or name not in (UNNAMED, "S11"):  # a one-port file calls any trace S11
            self._note(f"Took {name}, the only trace that was measured.")
        return self.parameters[name]

    def two_port(self, *, allow_constants: bool = False) -> Complexes:
        """Return S as `(frequency, 2, 2)`. `allow_constants` is for computed data, whose constants are real values."""
        self.require_two_ports()
        names = [self._name_in_file(name) for name in _TWO_PORT]
        if any(name not in self.parameters for name in names):
            raise InputError(
                f"{self.path} holds only {_listed(list(self.parameters))}, and all four S-parameters of a two-port "
                "are needed here."
            )
        s11, s12, s21, s22 = (self.parameters[name] for name in names)
        constant = [name for name in names if _is_constant(self.parameters[name])]
        isolating = constant == names[1:3] and max(abs(s12[0]), abs(s21[0])) < 1e-4
        ideally_matched = constant == names[::3] and np.array_equal(s12, s21)
        if 0 < len(constant) < 4 and not (allow_constants or isolating or ideally_matched):
            raise InputError(
                f"{self.path} has a constant in place of {_listed(constant)}, as analysers write for what was not "
                "measured. All four S-parameters of a two-port are needed here."
            )
        return two_port(s11, s12, s21, s22)

    def measured(self, name: str) -> Complexes | None:
        """Return a parameter of the chosen ports, or None if it is absent or constant."""
        values = self.parameters.get(self._name_in_file(name))
        return None if values is None or _is_constant(values) else values

    @property
    def file_ports(self) -> list[int]:
        return sorted({port for name in self.parameters for port in _ports_of(name)})

    def require_two_ports(self) -> None:
        if (count := len(self._ports())) > 2:
            raise InputError(f"{self.path} has {count} ports. Choose two, as in --ports 1,2.")

    def _ports(self) -> list[int]:
        """Return the file's ports in the order in which they are used."""
        own, chosen = self.file_ports, self.options.ports
        if chosen and set(chosen) <= set(own):
            return list(chosen)
        if chosen and (len(own) > 2 or len(own) > len(chosen)):
            raise InputError(f"{self.path} has the ports {_listed(list(map(str, own)))}. Give --ports from these.")
        if len(own) == 2 and (chosen or own != [1, 2]):
            self._note(f"Took the file's only ports, {own[0]} and {own[1]}, as ports 1 and 2.")
        return [1, 2] if own == [2] else own

    def _name_in_file(self, name: str) -> str:
        ports, wanted = self._ports(), _ports_of(name)
        if not wanted:
            return name
        return parameter_name(*(ports[port - 1] for port in wanted)) if max(wanted) <= len(ports) else ""

    def _requested_trace(self, wanted: str) -> Complexes:
        by_name = {name.lower(): values for name, values in self.parameters.items()}
        values = by_name.get(wanted.lower(), self.parameters.get(UNNAMED))
        if values is None and list(self.parameters) == ["S11"]:
            self._note(f"Took the only trace, which the file calls S11, as {wanted}.")
            return self.parameters["S11"]
        if values is None:
            raise InputError(f"{self.path} has no {wanted}. Give --parameter one of {_listed(list(self.parameters))}.")
        if _is_constant(values):
            raise InputError(f"{self.path} has a constant in place of {wanted}. Give another --parameter.")
        return values

    def _note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)


def _ports_of(name: str) -> list[int]:
    match = _S_PARAMETER.fullmatch(name)
    return [int(port) for port in match.groups() if port] if match else []


def _is_constant(values: Complexes) -> bool:
    return len(values) > 1 and bool((values == values[0]).all() or np.isnan(values).all())


def _listed(names: list[str]) -> str:
    return ", ".join([*names[:16], "..."] if len(names) > 16 else names)
