"""The result of a cavity measurement in words, for the page and the terminal."""

import math
from typing import TYPE_CHECKING, Any

from cryocal.report.content import Answer, no_result, result_answer
from cryocal.units import Z_95

if TYPE_CHECKING:
    from cryocal.experiments.cavity.ensemble import Ensemble


def alpha_text(alpha: float, err: float) -> str:
    """Write α with its 95% interval and without a power of ten, as papers give it."""
    decimals = max(1 - math.floor(math.log10(Z_95 * err)), 0)
    return f"{alpha:.{decimals}f} ± {Z_95 * err:.{decimals}f}"


def cavity_answer(ensemble: "Ensemble | None", *, live: bool = False, given: str = "TRL alone") -> Answer:
    """Return the headline result of a cavity run. `given` is the name for the data without pseudo-Open."""
    if ensemble is None or not ensemble.names:
        return no_result("No calibrated realization.", live=live)
    statistics, details = ensemble.statistics, []
    if (pseudo_open := ensemble.pseudo_open) is not None:
        trusted = sum(band.doubt is None for band in pseudo_open.bands)
        verdict = f"trusted in {trusted} of {len(pseudo_open.bands)} bands"
        verdict = {0: "not trusted", len(pseudo_open.bands): "trusted"}.get(trusted, verdict)
        if pseudo_open.better == "pseudo-open":
            details.append(f"Use pseudo-Open: {verdict}, with a bias of {pseudo_open.expected_bias:.2g} in |S|.")
        else:
            details.append(f"Use {given}. Pseudo-Open is {verdict}{', and is no better' if trusted else ''}.")
    if statistics.alpha is None:
        details.insert(0, str(statistics.problem))
        return result_answer("open" if live else "bad", "No α yet" if live else "No α", details)
    worth = f"{len(statistics.used)} realizations, worth {statistics.independent_realizations:.0f} independent ones"
    details = [f"95% interval, from {worth}. The fit to theory is {'good' if statistics.good else 'poor'}.", *details]
    headline = f"α = {alpha_text(statistics.alpha, statistics.alpha_err or 0)}"
    return result_answer("good" if statistics.good else "doubt", headline, details)


def statistics_rows(statistics: dict[str, Any]) -> dict[str, str]:
    """Return rows for the terminal. There are none if there is no α."""
    if statistics["alpha"] is None:
        return {}
    independent = statistics["independent_realizations"]
    return {
        "Loss parameter": f"{alpha_text(statistics['alpha'], statistics['alpha_err'])} (95% interval)",
        "Fit to theory": fit_text(statistics["goodness_of_fit"]),
        "Realizations": f"{statistics['realizations']}, worth about {independent:.0f} independent ones",
    }


def fit_text(fit: dict[str, Any]) -> str:
    return f"{'good' if fit['good'] else 'poor'}: distance {fit['distance']:.3f}, limit {fit['limit']:.3f}"
