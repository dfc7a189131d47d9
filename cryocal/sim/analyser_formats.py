"""How the analyser's display turns a complex trace into real numbers."""

import numpy as np

from cryocal.arrays import Complexes, Reals

FORMAT_UNITS = {
    "MLOGarithmic": "DB",
    "MLINear": "UNIT",
    "PHASe": "DEGR",
    "UPHase": "DEGR",
    "GDELay": "SEC",
    "REAL": "UNIT",
    "IMAGinary": "UNIT",
    "SWR": "UNIT",
    "POLar": "UNIT",
    "SMITh": "UNIT",
}


def formatted(data: Complexes, frequency_hz: Reals, kind: str) -> Reals:
    """Return a row for each point: two numbers in the polar and Smith formats, and one in the others."""
    if kind in ("POL", "SMIT"):
        return np.column_stack([data.real, data.imag])
    magnitude, phase_rad = np.abs(data), np.angle(data)
    if kind == "GDEL":
        swept = len(data) > 1 and np.all(np.diff(frequency_hz) > 0)
        values = -np.gradient(np.unwrap(phase_rad), frequency_hz) / (2 * np.pi) if swept else np.zeros(len(data))
    else:
        values = {
            "MLOG": 20 * np.log10(magnitude + 1e-10),
            "MLIN": magnitude,
            "PHAS": np.degrees(phase_rad),
            "UPH": np.degrees(np.unwrap(phase_rad)),
            "REAL": data.real,
            "IMAG": data.imag,
            "SWR": (1 + magnitude) / np.maximum(1 - magnitude, 1e-10),
        }[kind]
    return np.reshape(values, (-1, 1))
