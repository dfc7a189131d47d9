"""Write the results of a study to a folder."""

import base64
import json
from collections.abc import Sequence
from pathlib import Path

from cryocal.config.choices import CHOICES_FILE, TEMPLATE
from cryocal.disk import make_folder, write_whole
from cryocal.errors import InputError
from cryocal.experiments.resonator.answers import one_photon_answer
from cryocal.files.tables_out import csv_text
from cryocal.report.rendering import render
from cryocal.studies.cache import CACHE_FOLDER
from cryocal.studies.methods import methods_text
from cryocal.studies.printout import overview_rows, series_lines
from cryocal.studies.resonator import Resonator
from cryocal.studies.summary import Summary
from cryocal.studies.tables import latex_table, point_rows, resonator_rows

PAGE = "report.html"

_GENERATOR = "cryocal study"
_OUTPUTS = (PAGE, "resonators.csv", "resonators.tex", "points.csv", "methods.txt", "study.json", "figures")
_FIGURE_NAMES = ("qi_photons*", "qi_one_photon", "temperature_*r[0-9]*", "time_*r[0-9]*")
_MOST_SKETCHES = 600


def claim(out: Path, sources: Sequence[Path]) -> None:
    """Make `out` the folder of a study, unless that would replace or hide anything of the user's."""
    if any(source.resolve() == out.resolve() for source in sources):
        raise InputError(f"{out} holds the sweeps. Give --out a folder of its own, such as {out / 'study'}.")
    try:
        with (out / PAGE).open("rb") as file:
            is_ours = f'content="{_GENERATOR}"'.encode() in file.read(500)
    except OSError:
        is_ours = (out / CACHE_FOLDER).is_dir()
    if not is_ours and (taken := [out / name for name in _OUTPUTS if (out / name).exists()]):
        raise InputError(f"{taken[0]} exists and was not written by `cryocal study`. Give --out another folder.")
    is_in_source = out.is_dir() and any(out.resolve().is_relative_to(source.resolve()) for source in sources)
    if not is_ours and is_in_source and any(each.name not in (CHOICES_FILE, CACHE_FOLDER) for each in out.iterdir()):
        raise InputError(f"{out} is part of a source, and is not empty. Give --out a folder of its own.")
    make_folder(out / CACHE_FOLDER)


def write_study(out: Path, summary: Summary, resonators: Sequence[Resonator]) -> None:
    from cryocal.studies.figures import FORMATS, draw_figures  # matplotlib takes a second to import

    methods = methods_text(summary)
    texts = {
        "study.json": json.dumps(summary, indent=1),
        "resonators.csv": csv_text(resonator_rows(summary)),
        "points.csv": csv_text(point_rows(summary)),
        "resonators.tex": latex_table(summary),
        "methods.txt": methods,
    }
    if not (out / CHOICES_FILE).exists():
        texts[CHOICES_FILE] = TEMPLATE
    for name, text in texts.items():
        write_whole(out / name, text, sync=False)

    figures = draw_figures(resonators, simulated=summary["simulated"])
    make_folder(folder := out / "figures")
    for earlier in [path for name in _FIGURE_NAMES for form in FORMATS for path in folder.glob(f"{name}.{form}")]:
        earlier.unlink(missing_ok=True)  # it must not be mistaken for one of this study
    for figure in figures:
        for form, content in figure.files.items():
            write_whole(folder / f"{figure.name}.{form}", content, sync=False)

    step = 1 + sum(len(each.all_points) for each in resonators) // _MOST_SKETCHES
    sketches = [[(point, each.origins[point.name].sketch) for point in each.all_points[::step]] for each in resonators]
    page = render(
        "study",
        generator=_GENERATOR,
        simulated=summary["simulated"],
        answers=[one_photon_answer(summary["resonators"])],
        attention=summary["warnings"],
        summary=summary,
        rows=overview_rows(summary),
        series=series_lines(summary),
        methods=methods,
        images=[(each, base64.b64encode(each.files["svg"]).decode()) for each in figures],
        sketches=[[(point, *_paths(sketch)) for point, sketch in own if sketch] for own in sketches],
    )
    write_whole(out / PAGE, page, sync=False)


def _paths(sketch: list[list[float]]) -> tuple[str, str]:
    """Return SVG paths of the data and of the fit, scaled so that the fit fills most of a square of 100."""
    real, imaginary = sketch[2:]
    scale = 70 / max(max(real) - min(real), max(imaginary) - min(imaginary), 0.002)
    left, top = (max(real) + min(real)) / 2 - 50 / scale, (max(imaginary) + min(imaginary)) / 2 + 50 / scale
    data, fitted = (
        [f"{(x - left) * scale:.0f} {(top - y) * scale:.0f}" for x, y in zip(*rows, strict=True)]
        for rows in (sketch[:2], sketch[2:])
    )
    return "".join(f"M{each}h0" for each in data), "M" + "L".join(fitted)
