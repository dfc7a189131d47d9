"""The simulated standards, with the flaws by which they differ from their definitions."""

import math
from collections.abc import Mapping

import numpy as np

from cryocal.arrays import Complexes, Reals, two_port
from cryocal.config.standards import DefinitionConfig, LineConfig, ReflectConfig, Standard
from cryocal.sim.cavity import LIGHT_M_PER_S
from cryocal.sim.circuits import connector, ends, flipped, join, line

_OHM = 50.0
_CAPACITANCE_UNITS, _INDUCTANCE_UNITS = (1e-15, 1e-27, 1e-36, 1e-45), (1e-12, 1e-24, 1e-33, 1e-42)


def standard_s(
    standard: Standard, frequency_hz: Reals, eps_eff: float, models: Mapping[str, str], flaws: Reals, *, lossy: bool
) -> Complexes:
    """Return a standard as a two-port. `flaws` are two numbers from -1 to 1, and `models` is `simulator.standards`."""
    (first, second), table, s_per_m = flaws, standard.table, math.sqrt(eps_eff) / LIGHT_M_PER_S
    if isinstance(table, ReflectConfig):
        sign = -1 if table.type == "short" else 1
        offsets_m = table.offset_m + 20e-6 * flaws
        return ends(*(sign * line(frequency_hz, 2 * x * s_per_m, 0.02 * lossy)[:, 1, 0] for x in offsets_m))
    if isinstance(table, LineConfig):
        return line(frequency_hz, (table.length_m + 50e-6 * first) * s_per_m, 0.05 * lossy, impedance=1 + 0.02 * second)
    coldest = min(standard.definitions, key=lambda each: each.temperature_k or 0)
    if coldest.file is None:
        s = _from_coefficients(coldest, frequency_hz)
    else:
        s = model_s(models.get(standard.name, standard.name), frequency_hz)
    if s[:, 1, 0].any():
        return join(connector(frequency_hz, 0.01 * first), s)
    return join(connector(frequency_hz, 0.01 * first), s, flipped(connector(frequency_hz, 0.01 * second)))


def model_s(model: str, frequency_hz: Reals) -> Complexes:
    """Return a standard of the simulator's own kit, without flaws. The example's definition files hold these."""
    if model == "thru":
        return line(frequency_hz, 60e-12, 0.1)
    delay_s, end = {
        "short": (15e-12, -1.0),
        "open": (15e-12, 1.0),
        "load": (10e-12, 0.03),
        "offset_short": (40e-12, -1.0),
        "mismatch": (25e-12, 0.33),
    }[model]
    reflection = end * line(frequency_hz, delay_s, 0.02)[:, 1, 0] ** 2
    return ends(reflection, reflection)


def _from_coefficients(definition: DefinitionConfig, frequency_hz: Reals) -> Complexes:
    # The offset is a line whose series impedance and shunt admittance are given for each second of its delay.
    omega, ohm = 2 * np.pi * frequency_hz, definition.impedance_ohm
    series = (1 + 1j) * definition.loss * 1e9 * np.sqrt(frequency_hz / 1e9) + 1j * omega * ohm
    line_ohm = np.sqrt(series / (1j * omega / ohm))
    turn = definition.delay_s * series / line_ohm
    across = np.sinh(turn) / 2 * np.array([line_ohm / _OHM, _OHM / line_ohm])
    passed = 1 / (np.cosh(turn) + across[0] + across[1])
    reflected = (across[0] - across[1]) * passed
    offset = two_port(reflected, passed, passed, reflected)
    if definition.type == "thru":
        return offset

    def reactive(coefficients: list[float], units: tuple[float, ...]) -> Complexes:
        terms = (
            value * unit * frequency_hz**n for n, (value, unit) in enumerate(zip(coefficients, units, strict=False))
        )
        return np.asarray(2j * np.pi * frequency_hz * sum(terms), complex)

    admittance = reactive(definition.capacitance, _CAPACITANCE_UNITS) * _OHM
    impedance = reactive(definition.inductance, _INDUCTANCE_UNITS) / _OHM
    by_type = {"open": (1 - admittance) / (1 + admittance), "short": (impedance - 1) / (impedance + 1)}
    end = np.asarray(by_type.get(definition.type or "", np.zeros_like(impedance)), complex)
    return join(offset, ends(end, end), flipped(offset))
