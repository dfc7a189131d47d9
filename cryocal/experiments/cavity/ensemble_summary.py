"""The statistics of an ensemble as plain data, for JSON and for the report."""

from typing import Any

import numpy as np

from cryocal.calibration.impedance import NOMINAL_LINE_OHM
from cryocal.chaos.distributions import Distributions
from cryocal.chaos.statistics import Statistics, fits_theory
from cryocal.chaos.window import LossFit, Window


def statistics_summary(statistics: Statistics, *, histograms: bool = False) -> dict[str, Any]:
    fits = statistics.fits
    goodness = None
    if fits:
        distance, limit = np.median([(fit.distributions.distance, fit.distributions.limit) for fit in fits], axis=0)
        goodness = {"distance": float(distance), "limit": float(limit), "good": statistics.good}
    return {
        "alpha": statistics.alpha,
        "alpha_err": statistics.alpha_err,
        "ok": statistics.good,
        "problem": statistics.problem,
        "goodness_of_fit": goodness,
        "realizations": statistics.realizations,
        "realizations_used": len(statistics.used),
        "independent_realizations": statistics.independent_realizations,
        "windows": [_window(window, statistics, histograms=histograms) for window in statistics.windows],
        "warnings": statistics.warnings,
    }


def _window(window: Window, statistics: Statistics, *, histograms: bool) -> dict[str, Any]:
    fit = window.outcome
    if not isinstance(fit, LossFit):
        return {"band_hz": list(window.band_hz), "alpha": None, "alpha_err": None, "problem": str(fit)}
    found, distributions = fit.estimate, fit.distributions
    radiation = statistics.radiations[min(statistics.radiations, key=distributions.distances.__getitem__)]
    radiation_ohm = NOMINAL_LINE_OHM * radiation.port_impedances(window.band_hz)
    summary = {
        "band_hz": list(window.band_hz),
        "alpha": found.alpha,
        "alpha_err": found.alpha * found.error,
        "problem": None,
        "method": found.method,
        "goodness_of_fit": {
            "distance": distributions.distance,
            "limit": distributions.limit,
            "good": fits_theory(fit),
            "by_stage": distributions.distances,
        },
        "independent_realizations": fit.independent_realizations,
        "independent_frequencies": fit.independent_frequencies,
        "noise": fit.noise,
        "radiation_resistance_ohm": radiation_ohm.real.tolist(),
        "radiation_reactance_ohm": radiation_ohm.imag.tolist(),
    }
    return summary | {"histograms": _histograms(distributions)} if histograms else summary


def _histograms(distributions: Distributions) -> dict[str, Any]:
    curves = {
        element: {name: density.round(4).tolist() for name, density in densities.items()}
        for element, densities in distributions.densities.items()
    }
    return {"edges": distributions.edges.round(6).tolist(), **curves}
