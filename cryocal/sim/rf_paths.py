"""Everything passive between the analyser's ports: cables, switches, standards and devices."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from cryocal.arrays import Complexes, Reals, two_port
from cryocal.config.bench import BenchConfig
from cryocal.config.simulator import SimulatorConfig
from cryocal.sim.circuits import connector, ends, flipped, join, line
from cryocal.sim.standards import standard_s

# The largest |ΔS| between any two paths up to 18 GHz, as Yeh and Anlage measured on their bench.
SWITCH_SPREAD = 0.01
CABLE_SPREAD = 0.06

# The standard deviations between the ways of a MEMS switch at 3 K, from the data of Spietz et al. (NIST). From 4 to
# 8 GHz, they are 0.035 in each reflection, 0.01 in the level of the transmission, and 0.032 rad in its phase.
# These are the flaws of `_Paths` that give them: both reflections, both contacts, and the phase, at 18 GHz.
_NIST_FLAWS = (0.078, 0.078, 0.018, 0.018, 0.075)

# For a split test set: the gain from the circulator to the receiver, and the default attenuation of the inputs.
OUTPUT_GAIN_DB = 66.0
_INPUT_ATTENUATION_DB = 80.0

_PORTS, _WAYS = 2, 6

NO_SWITCH = 0
"""Stands for the way of the only device on a bench without switches."""

Device = Callable[[int], Complexes]
"""Gives the S of the device on a way."""


@dataclass(frozen=True)
class _Paths:
    """One nominally equal path for each port and way, with flaws in both connectors and in its length."""

    delay_s: float
    loss_db: float
    flaws: Reals

    def s(self, frequency_hz: Reals, port: int, way: int) -> Complexes:
        near, far, near_contact, far_contact, phase_at_18_ghz = self.flaws[port - 1, (way - 1) % _WAYS]
        return join(
            connector(frequency_hz, near, abs(near_contact)),
            line(frequency_hz, self.delay_s + phase_at_18_ghz / (2 * np.pi * 18e9), self.loss_db),
            connector(frequency_hz, far, abs(far_contact)),
        )


def _draw_paths(rng: np.random.Generator, delay_s: float, loss_db: float, spread: float) -> _Paths:
    flaws = rng.uniform(-1, 1, (_PORTS, _WAYS, 5)) * spread
    if spread == 0:
        return _Paths(delay_s, loss_db, flaws)
    frequency_hz = np.linspace(3e9, 18e9, 1201)
    for _ in range(2):  # the spread is nearly proportional to the flaws
        paths = _Paths(delay_s, loss_db, flaws)
        s = np.array([[paths.s(frequency_hz, port, way) for way in range(1, _WAYS + 1)] for port in (1, 2)])
        flaws = flaws * 0.99 * spread / np.abs(s[:, :, None] - s[:, None, :]).max()
    return _Paths(delay_s, loss_db, flaws)


class RfPaths:
    def __init__(self, bench: BenchConfig, rng: np.random.Generator, settings: SimulatorConfig) -> None:
        self._bench, self._models = bench, settings.standards
        self._imperfect = float(settings.imperfections)
        self._error_box = functools.lru_cache(maxsize=24)(self._build_error_box)
        self._feeds = rng.uniform(0.7, 1.3, (_PORTS, 6))
        self._standard_flaws = rng.uniform(-1, 1, (_WAYS, 2)) * self._imperfect
        self.switches = _draw_paths(rng, 0.1e-9, 0.3, SWITCH_SPREAD * self._imperfect)
        self.cables = _draw_paths(rng, 1.58e-9, 0.5, CABLE_SPREAD * self._imperfect)  # 13 inches of PTFE
        default_db = _INPUT_ATTENUATION_DB if bench.vna.test_set else 0.0
        stated_db = bench.inputs.attenuation_db if bench.inputs else default_db
        self.input_attenuation_db = stated_db + rng.uniform(-0.3, 0.3) * self._imperfect
        """The true attenuation from the source to the device, or a typical value if it depends on frequency."""
        self._attenuation_curve = np.transpose(bench.inputs.curve) if bench.inputs and bench.inputs.curve else None
        self._stated_db = stated_db
        if settings.ways == "nist":
            flaws = rng.standard_normal(self.switches.flaws.shape) * _NIST_FLAWS
            self.switches = replace(self.switches, flaws=flaws)
            self.cables = replace(self.cables, flaws=np.zeros_like(flaws))

    def extra_attenuation_db(self, frequency_hz: Reals) -> Reals:
        """Return what the stated table adds to `input_attenuation_db`. Beyond its ends, the simulated line is flat."""
        if self._attenuation_curve is None:
            return np.zeros(len(frequency_hz))
        extra_db: Reals = np.interp(frequency_hz, *self._attenuation_curve) - self._stated_db
        return extra_db

    def attenuation_db_at(self, frequency_hz: float) -> float:
        return self.input_attenuation_db + float(self.extra_attenuation_db(np.array([frequency_hz]))[0])

    def s(self, frequency_hz: Reals, ways: tuple[int | None, ...], device: Device) -> Complexes:
        """Return S as the analyser sees it. `ways` has each switch's closed way, or None if there is not just one."""
        if ways[0] == ways[1]:
            middle = self._load(frequency_hz, ways[0], device)
        else:
            middle = ends(*(self._load(frequency_hz, way, device)[:, i, i] for i, way in enumerate(ways)))
        left, right = (self._error_box(frequency_hz.tobytes(), port, way) for port, way in enumerate(ways, 1))
        return join(left, middle, flipped(right))

    def idle_port_reflection(self, frequency_hz: Reals, port: int) -> Complexes:
        """Return the reflection of the analyser's port that is not driven, which causes the switch terms."""
        size, delay = self._feeds[port - 1, 4:]
        if self._bench.vna.test_set is not None:
            size = 0.0  # attenuators and isolators hide it
        reflection: Complexes = (
            size * (0.05 + 0.08 * frequency_hz / 18e9) * np.exp(-2j * np.pi * frequency_hz * delay * 1.1e-9)
        )
        return reflection

    def _build_error_box(self, grid: bytes, port: int, way: int | None) -> Complexes:
        frequency_hz = np.frombuffer(grid)
        coupler, feedthrough, delay, loss = self._feeds[port - 1, :4]
        parts = [
            connector(frequency_hz, 0.08 * coupler),
            line(frequency_hz, 4e-9 * delay, 1.5 * loss, impedance=1.04),
            connector(frequency_hz, -0.1 * feedthrough),
            line(frequency_hz, 3e-9 * delay, 2.5 * loss, impedance=0.97),
        ]
        if self._bench.vna.test_set is not None:
            parts = [self._split_lines(frequency_hz, port)]
        if way is not None and way != NO_SWITCH:
            assert self._bench.switches is not None
            # A second switch in series takes the flaws of the other port's first, so that its paths differ too.
            for side, closed in zip((port, 3 - port), self._bench.switches.route(way), strict=False):
                parts += [self.switches.s(frequency_hz, side, closed), self.cables.s(frequency_hz, side, closed)]
        return join(*parts)

    def _split_lines(self, frequency_hz: Reals, port: int) -> Complexes:
        """Return an attenuated input and an amplified output, joined by a circulator that leaks and reflects."""
        leak, match, delay, loss = self._feeds[port - 1, :4]

        def delayed(delay_s: float) -> Complexes:
            return line(frequency_hz, delay_s * delay)[:, 1, 0]

        down = 10 ** (-(self.input_attenuation_db + self.extra_attenuation_db(frequency_hz)) / 20) * delayed(16e-9)
        up = 10 ** (OUTPUT_GAIN_DB / 20) * loss * delayed(22e-9)
        return two_port(0.1 * leak * delayed(0.3e-9) * down * up, up, down, 0.1 * match * delayed(0.4e-9))

    def _load(self, frequency_hz: Reals, way: int | None, device: Device) -> Complexes:
        standards = self._bench.standards
        if way is None or way not in (NO_SWITCH, *self._bench.ways.values()):
            return ends(*np.ones((2, len(frequency_hz)), complex))
        if standards is None or way not in standards.ways.values():
            return device(way)
        standard = next(each for each in standards.each if each.way == way)
        flaws = self._standard_flaws[(way - 1) % _WAYS]
        return standard_s(standard, frequency_hz, standards.eps_eff, self._models, flaws, lossy=bool(self._imperfect))
