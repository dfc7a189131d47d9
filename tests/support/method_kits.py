"""A kit for each calibration method, measured on a synthetic rig."""

import numpy as np

from cryocal.calibration.kit import CalibrationKit, RawStandards, Standard
from cryocal.calibration.methods import METHODS
from cryocal.calibration.standard_definitions import DataDefinition
from support.synthetic import two_port


def reflect(f, reflection):
    return two_port(f, reflection, 0, 0, reflection)


def adapter(f, delay_s=80e-12, size=0.9):
    """A reciprocal thru that is lossy, mismatched and asymmetric."""
    passed = size * np.exp(-2j * np.pi * f * delay_s)
    return two_port(f, 0.05 * passed, passed, passed, -0.03j * passed)


def measured_kit(method, bench, *, extra=0, thru=None, defined_thru=True, uncertainty=0.0, **settings):
    """Return the raw standards and the kit. `extra` adds offset shorts to the short, open and load."""
    f, standards, raw = bench.f, [], {}

    def add(name, role, network, *, defined=True, **more):
        definition = DataDefinition(name, f, network.s, uncertainty) if defined else None
        standards.append(Standard(name, role, definition, **more))
        raw[name] = bench.raw(network).s

    if method in ("trl", "eight-term"):
        add("thru", "thru", bench.line(0))
        add("reflect", "reflect", reflect(f, -1))
        for length_m in (0.005, 0.012, 0.026):
            add(f"line {length_m}", "line", bench.line(length_m), length_m=length_m)
    else:
        turn = np.exp(-2j * np.pi * f * 10e-12)
        reflections = {"short": -turn, "open": 0.99 * turn, "load": 0.02 * turn}
        reflections |= {f"offset {number}": -(turn ** (3 + 2 * number)) for number in range(extra)}
        for port in (1, 2):
            for name, reflection in reflections.items():
                add(f"{name} {port}", "one-port", reflect(f, reflection), port=port)
        add("thru", "thru", thru or adapter(f), defined=defined_thru)
    switch_terms = tuple(term.s[:, 0, 0] for term in bench.switch_terms) if bench.switch_size else None
    return RawStandards(f, raw, switch_terms), CalibrationKit(tuple(standards), **settings)


def solved(method, bench, **options):
    return METHODS[method].solve(*measured_kit(method, bench, **options))


def on_unequal_ways(bench, scatter, *, afresh=False):
    """Put each connection behind ways of its own. They are the same over the band, or drawn afresh at each point."""
    plain = bench.raw

    def way():
        draws = bench.rng.standard_normal((3, len(bench.f) if afresh else 1, 2)).view(complex)[..., 0]
        a, b, t = draws * scatter / 2**0.5
        return two_port(bench.f, a, 1 + t, 1 + t, b)

    bench.raw = lambda device: plain(way() ** device ** way())
    return bench
