"""Known devices behind known errors, built with scikit-rf so that none of our algebra is in them."""

from dataclasses import dataclass

import numpy as np
import skrf
from skrf.calibration import terminate

C = 299_792_458.0


def network(f, s):
    return skrf.Network(frequency=skrf.Frequency.from_f(f, unit="Hz"), s=np.array(s, complex))


def two_port(f, s11, s21, s12, s22):
    s11, s21, s12, s22 = (np.broadcast_to(value, f.shape) for value in (s11, s21, s12, s22))
    return network(f, np.moveaxis([[s11, s12], [s21, s22]], 2, 0))


def random_complex(rng, f, low, high):
    return rng.uniform(low, high, len(f)) * np.exp(2j * np.pi * rng.random(len(f)))


@dataclass
class Rig:
    """Error boxes that are drawn afresh at each frequency, so that nothing can lean on smoothness."""

    f: np.ndarray
    rng: np.random.Generator
    eps_eff: complex = 1.0
    mismatch: float = 0.3
    switch_size: float = 0.0
    noise: float = 0.0
    boxes: bool = True

    def __post_init__(self):
        f = self.f
        self.gamma = 2j * np.pi * f * np.sqrt(self.eps_eff + 0j) / C
        self.left, self.right = (
            two_port(f, *(random_complex(self.rng, f, *size) for size in self._sizes())) for _ in range(2)
        )
        self.switch_terms = tuple(network(f, random_complex(self.rng, f, 0, self.switch_size)) for _ in range(2))

    def _sizes(self):
        return (0, self.mismatch), (0.3, 1), (0.3, 1), (0, self.mismatch)

    def raw(self, device):
        seen = terminate(self.left**device**self.right, *self.switch_terms) if self.boxes else device
        return network(self.f, seen.s + self.noise * self.rng.standard_normal((len(self.f), 2, 4)).view(complex))

    def line(self, length_m):
        passed = np.exp(-self.gamma * length_m)
        return two_port(self.f, 0, passed, passed, 0)

    def device(self):
        return two_port(self.f, *(random_complex(self.rng, self.f, 0.01, 0.7) for _ in range(4)))

    def kit(self, lengths_m=(0.0194, 0.0256), reflection=-1.0, offset_m=0.0):
        """Arguments for `solve_trl`."""
        reflection = reflection * np.exp(-2 * self.gamma * offset_m)
        return {
            "thru": self.raw(self.line(0)),
            "reflect": self.raw(two_port(self.f, reflection, 0, 0, reflection)),
            "lines": [(self.raw(self.line(length_m)), length_m) for length_m in lengths_m],
            "switch_terms": self.switch_terms if self.switch_size else None,
        }


def rig(seed=0, points=301, **options):
    return Rig(np.linspace(3e9, 18e9, points), np.random.default_rng(seed), **options)


def error(calibration, rig, device=None):
    """The largest error of the four parameters, at each frequency."""
    device = device or rig.device()
    return np.abs(calibration.apply(rig.raw(device)).s - device.s).max(axis=(1, 2))
