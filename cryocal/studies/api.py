"""The public function `cryocal.study`, and its result."""

import math
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from cryocal.config.choices import Choices
from cryocal.errors import InputError
from cryocal.files.power_table import PowerTable
from cryocal.files.reader import ReadOptions
from cryocal.resonators.model import Model
from cryocal.resonators.power_sweep import Attenuation
from cryocal.resonators.result import ResonatorFit
from cryocal.studies import plots
from cryocal.studies.cache import CACHE_FOLDER, Workshop
from cryocal.studies.gathering import gather, resonators_of, samples_of
from cryocal.studies.methods import methods_text
from cryocal.studies.output import claim, write_study
from cryocal.studies.resonator import Resonator
from cryocal.studies.sample import Request, Sample
from cryocal.studies.summary import Summary, summary_of
from cryocal.studies.tables import point_rows, resonator_rows

if TYPE_CHECKING:
    import pandas
    import xarray
    from matplotlib.axes import Axes

PathLike = str | os.PathLike[str]

_PLOTS = ("qi", "one_photon", "temperature", "shift", "time", "histogram", "allan")


class Study:
    """The results of `cryocal.study`. Where a method takes a `resonator`, that is one of `resonators` or its name."""

    def __init__(self, resonators: list[Resonator], summary: Summary) -> None:
        self.resonators = resonators
        self._summary = summary

    def __repr__(self) -> str:
        return f"<Study of {len(self.resonators)} resonators, with {len(self.warnings)} warnings>"

    @property
    def warnings(self) -> list[str]:
        return list(self._summary["warnings"])

    def summary(self) -> Summary:
        """Return what `cryocal study --json` prints."""
        return self._summary

    def methods(self) -> str:
        return methods_text(self._summary)

    def table(self) -> "pandas.DataFrame":
        """Return one row for each resonator of each sample, as in resonators.csv."""
        return _frame(resonator_rows(self._summary))

    def points(self) -> "pandas.DataFrame":
        """Return one row for each sweep, as in points.csv."""
        return _frame(point_rows(self._summary))

    def sweeps(self, resonator: Resonator | str) -> "xarray.Dataset":
        """Return the complex traces `s` over (sweep, point). Shorter sweeps are filled up with NaN."""
        import xarray

        own = self._resonator(resonator)
        points = own.all_points
        read = [own.origins[point.name].read() for point in points]
        shape = (len(read), max(len(data.s) for data in read))
        frequency_hz, s = np.full(shape, np.nan), np.full(shape, np.nan, complex)
        for row, data in enumerate(read):
            frequency_hz[row, : len(data.s)] = data.frequency_hz
            s[row, : len(data.s)] = data.s if data.s.ndim == 1 else data.s[:, 1, 0]
        conditions = ("power_dbm", "temperature_k", "photons")
        along = {key: ("sweep", np.array([getattr(each, key) for each in points], float)) for key in conditions}
        results = {key: ("sweep", [getattr(each.fit, key) for each in points]) for key in ("fr_hz", "qi", "qi_err")}
        return xarray.Dataset(
            {"s": (("sweep", "point"), s), **results},
            {"sweep": [each.name for each in points], "frequency_hz": (("sweep", "point"), frequency_hz), **along},
            {"sample": own.sample, "resonator": own.name},
        )

    def refit(self, resonator: Resonator | str, point: str, **options: Any) -> ResonatorFit:
        """Fit one point again, jointly with its neighbours. Without options this gives the study's own number.

        The options are `sloping_background` and `window_hz`. The result has `curves()`.
        """
        own = self._resonator(resonator)
        if point not in (names := [each.name for each in own.all_points]):
            raise InputError(f"{own.name} has no point called {point!r}. Its first is {names[0]!r}.")
        return own.origins[point].refit(options)

    def plot(self, kind: str = "qi", resonator: Resonator | str | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """Draw onto a matplotlib Axes, by default the current one, and return it.

        kind: qi or one_photon, for one resonator or all; temperature, shift, time, histogram or allan, for one.
        """
        if kind not in _PLOTS:
            raise InputError(f"There is no plot called {kind!r}. Choose from {', '.join(_PLOTS)}.")
        chosen = self.resonators if resonator is None else [self._resonator(resonator)]
        is_thermal = kind in ("temperature", "shift")
        if kind not in ("qi", "one_photon"):
            chosen = [each for each in chosen if (each.thermal if is_thermal else each.time_series)]
            if len(chosen) != 1:
                needs = "several temperatures" if is_thermal else "repeated sweeps"
                raise InputError(f"The plot {kind} needs one resonator with {needs}, and there are {len(chosen)}.")
        if ax is None:
            from matplotlib import pyplot

            ax = pyplot.gca()
        if kind in ("qi", "one_photon"):
            (plots.plot_qi if kind == "qi" else plots.plot_one_photon)(ax, chosen)
        elif is_thermal:
            (plots.plot_shift if kind == "shift" else plots.plot_temperature)(ax, chosen[0])
        else:
            longest = max(chosen[0].time_series, key=lambda series: series.count)
            if kind == "time":
                plots.plot_time(ax, chosen[0], longest)
            else:
                (plots.plot_allan if kind == "allan" else plots.plot_histogram)(ax, longest)
        return ax

    def _resonator(self, wanted: Resonator | str) -> Resonator:
        if isinstance(wanted, Resonator):
            return wanted
        found = [each for each in self.resonators if wanted and wanted in (each.name, each.label)]
        if len(found) != 1:
            raise InputError(f"{len(found)} resonators are called {wanted!r}. Take one from the list `resonators`.")
        return found[0]


def _frame(rows: list[dict[str, Any]]) -> "pandas.DataFrame":
    import pandas

    cells = [{key: math.nan if value is None else value for key, value in row.items()} for row in rows]
    return pandas.DataFrame(cells)


def study(
    sources: PathLike | Iterable[PathLike],
    *,
    out: PathLike | None = None,
    attenuation_db: float | None = None,
    attenuation_err_db: float = 0.0,
    choices: PathLike | None = None,
    powers: PathLike | None = None,
    temperature_k: float | None = None,
    mode: str | None = None,
) -> Study:
    """Analyse runs and folders of sweeps, as `cryocal study` does. Each source is one sample in one cooldown.

    out: the folder for the tables, figures and page. Its choices.toml applies unless `choices` names another file.
    powers: a table of file, source power and temperature.
    temperature_k: for files that state none.
    """
    if temperature_k is not None and not 0 < temperature_k < math.inf:
        raise InputError(f"The temperature must be above 0 K, not {temperature_k!r}.")
    paths = [sources] if isinstance(sources, str | os.PathLike) else list(sources)
    out_path, choices_path, powers_path = (
        None if each is None else Path(each).expanduser() for each in (out, choices, powers)
    )
    return make_study(
        [Path(each).expanduser() for each in paths],
        out_path,
        choices_file=choices_path,
        attenuation=None if attenuation_db is None else Attenuation(attenuation_db, attenuation_err_db),
        temperature_k=temperature_k,
        powers=powers_path,
        mode=mode,
        options=ReadOptions(),
        processes=1,  # another process would run the user's script again
    )


def make_study(
    sources: Sequence[Path],
    out: Path | None,
    *,
    choices_file: Path | None,
    attenuation: Attenuation | None,
    temperature_k: float | None,
    powers: Path | None,
    mode: str | None,
    options: ReadOptions,
    processes: int,
) -> Study:
    Model(mode or "hanger")  # refuses an unknown mode before anything is written
    samples, table = samples_of(sources), PowerTable(powers) if powers else None
    choices = Choices.read(choices_file) if choices_file else Choices.in_folder(out) if out else Choices()
    if out is not None:
        claim(out, sources)
    workshop = Workshop(out and out / CACHE_FOLDER, processes)
    request = Request(choices, attenuation, temperature_k, table, mode, options, workshop)
    try:
        for sample in samples:
            gather(sample, request)
    finally:
        workshop.close()
    if not (resonators := resonators_of(samples, request)):
        raise InputError(_why_nothing(samples))
    summary = summary_of(samples, resonators, choices.listed, _request_warnings(request))
    if out is not None:
        write_study(out, summary, resonators)
        workshop.forget_unused()
    return Study(resonators, summary)


def _why_nothing(samples: list[Sample]) -> str:
    reasons = [text for each in samples for text in (each.failed | each.unfitted | each.skipped).values()]
    if excluded := sum(len(each.excluded) for each in samples):
        reasons.insert(0, f"The choices exclude {excluded} sweeps.")
    return " ".join([f"No resonator was found in {', '.join(str(each.path) for each in samples)}.", *reasons[:3]])


def _request_warnings(request: Request) -> list[str]:
    warnings = request.choices.unused()
    if request.powers and (unused := request.powers.unused()):
        warnings.append(f"{request.powers.path} lists {len(unused)} files that were not found, such as {unused[0]}.")
    for file in request.choices.files:
        if request.attenuation and file.attenuation_db not in (None, request.attenuation.value_db):
            warnings.append(
                f"The attenuation is {file.attenuation_db:g} dB, as in the choices, "
                f"and not the one that was given with the command."
            )
    return warnings
