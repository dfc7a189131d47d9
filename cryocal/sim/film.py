"""The simulated chip's niobium film: the integrals of Mattis and Bardeen, by adaptive quadrature. Energies are in K."""

import functools
import math

CRITICAL_K = 9.2
KINETIC_FRACTION = 0.05

_GAP_K = 1.76388 * CRITICAL_K
_NEGLIGIBLE_BELOW_K = 0.5  # the quasiparticles' share is below 1e-14 there


def _occupation(energy_k: float, temperature_k: float) -> float:
    return 1 / (1 + math.exp(min(energy_k / temperature_k, 700)))


def _gap_k(temperature_k: float) -> float:
    from scipy import integrate, optimize  # slow to import

    def excess(gap_k: float) -> float:
        def paired(kinetic_k: float) -> float:
            return _occupation(energy_k := math.hypot(kinetic_k, gap_k), temperature_k) / energy_k

        return float(math.log(_GAP_K / gap_k) - 2 * integrate.quad(paired, 0, 60 * temperature_k, epsabs=1e-14)[0])

    return float(optimize.brentq(excess, 0.01 * _GAP_K, _GAP_K))


def _conductivity(quantum_k: float, temperature_k: float) -> tuple[float, float]:
    from scipy import integrate

    gap_k = _gap_k(temperature_k)

    def weight(energy_k: float) -> float:
        roots = math.sqrt((energy_k + gap_k) * (energy_k + quantum_k + gap_k))
        return (energy_k**2 + gap_k**2 + quantum_k * energy_k) / roots / quantum_k

    def absorbing(energy_k: float) -> float:
        change = _occupation(energy_k, temperature_k) - _occupation(energy_k + quantum_k, temperature_k)
        return 2 * change * weight(energy_k) / math.sqrt(energy_k + quantum_k - gap_k)

    def screening(energy_k: float) -> float:
        return (1 - 2 * _occupation(energy_k + quantum_k, temperature_k)) * weight(energy_k)

    # The square roots that vanish at the ends are left to the quadrature's own weight.
    return (
        integrate.quad(absorbing, gap_k, gap_k + 40 * temperature_k, weight="alg", wvar=(-0.5, 0), epsabs=1e-13)[0],
        integrate.quad(screening, gap_k - quantum_k, gap_k, weight="alg", wvar=(-0.5, -0.5))[0],
    )


@functools.lru_cache(maxsize=4096)
def quasiparticles(quantum_k: float, temperature_k: float) -> tuple[float, float]:
    """Return the loss, and the share by which the frequency falls, for photons of the energy k `quantum_k`."""
    if temperature_k < _NEGLIGIBLE_BELOW_K:
        return 0.0, 0.0
    real, imaginary = _conductivity(quantum_k, min(temperature_k, 0.98 * CRITICAL_K))
    inductance = 1 + KINETIC_FRACTION * (_conductivity(quantum_k, 0.01)[1] / imaginary - 1)
    return KINETIC_FRACTION * real / imaginary, 1 - inductance**-0.5
