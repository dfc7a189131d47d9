"""From the sources of a study to its resonators."""

import contextlib
import os
from collections.abc import Sequence
from pathlib import Path

from cryocal.errors import InputError
from cryocal.store.folder import RunFolder
from cryocal.studies.from_files import exported_visits, file_tracks
from cryocal.studies.from_runs import run_visits
from cryocal.studies.matching import Line, across_cooldowns, through_temperatures
from cryocal.studies.names import chip_in
from cryocal.studies.resonator import Resonator, resonator_of
from cryocal.studies.sample import Block, Request, Sample
from cryocal.studies.scanning import find_sweeps, walk


def samples_of(sources: Sequence[Path]) -> list[Sample]:
    """Name each source by as much of the end of its path as tells it from the others."""
    folders = list({source.resolve(): source for source in sources}.values())
    for folder in folders:
        if not os.path.isdir(folder):  # noqa: PTH112, since a Path raises on a name that is too long
            what = "is a file" if os.path.exists(folder) else "does not exist"  # noqa: PTH110
            raise InputError(f"{folder} {what}. Give a run, or a folder with the sweeps of one sample.")
    if not folders:
        raise InputError("Give at least one run, or one folder of sweeps.")
    parts, samples = [folder.resolve().parts for folder in folders], []
    for folder, own in zip(folders, parts, strict=True):
        length = next(n for n in range(1, len(own) + 1) if sum(other[-n:] == own[-n:] for other in parts) == 1)
        samples.append(Sample("/".join(own[-length:]), folder))
    return samples


def gather(sample: Sample, request: Request) -> None:
    """Fit all that a sample's folder holds, and enter it in the sample."""
    runs, files = walk(sample.path, sample)
    visits, rules = [], request.choices.for_sample(sample.name)
    for run in runs:
        name = run.relative_to(sample.path).as_posix()
        if run == sample.path:
            visits += run_visits(run, sample, request)
        elif request.choices.excludes(rules, name):
            sample.excluded.append(name)
        else:
            try:
                visits += run_visits(run, sample, request)
            except InputError as error:
                sample.unfitted[name] = str(error)
    run_ids = set()
    for run in runs:
        with contextlib.suppress(InputError):
            run_ids.add(RunFolder(run).id)
    found = find_sweeps(files, sample, request)
    copies = {each.name for each in found if each.stamp and each.stamp.run_id in run_ids}
    sample.skipped |= {name: f"{name} was exported from a run that is studied itself." for name in sorted(copies)}
    visits += exported_visits([each for each in found if each.stamp and each.name not in copies], sample, request)
    tracks = file_tracks([each for each in found if not each.stamp], sample, request) + _tracks_of(visits, sample)
    sample.tracks = [kept for track in tracks if (kept := [block for block in track if block.line])]


def _tracks_of(visits: list[list[Block]], sample: Sample) -> list[list[Block]]:
    """Follow the resonators of runs through their conditions. Names cannot do this, since they may differ."""
    for block in (block for visit in visits for block in visit if not block.line):
        sample.unfitted |= {
            each.name: " ".join([f"{each.name}:", *each.fit.warnings[:1]]) for each in block.sweep.points
        }
        sample.warnings += block.sweep.warnings
    visits = [kept for visit in visits if (kept := [block for block in visit if block.line])]
    tracks: dict[tuple[str, int], list[Block]] = {}
    for setting in dict.fromkeys(visit[0].setting for visit in visits):
        own = [visit for visit in visits if visit[0].setting == setting]
        lines = [(visit[0].temperature_k, [block.line for block in visit if block.line]) for visit in own]
        for visit, numbers in zip(own, through_temperatures(lines), strict=True):
            for block, number in zip(visit, numbers, strict=True):
                tracks.setdefault((setting, number), []).append(block)
    return list(tracks.values())


def resonators_of(samples: Sequence[Sample], request: Request) -> list[Resonator]:
    """Return the resonators by sample and frequency. One that is seen in several cooldowns has one name in all."""
    chips, ordered = [], []
    for sample in samples:
        tracks = sorted(sample.tracks, key=lambda track: _coldest_line(track).fr_hz)
        stated = request.choices.for_sample(sample.name).chip
        chips.append((stated or chip_in(sample.name), stated is not None, [_coldest_line(each) for each in tracks]))
        ordered.append(tracks)
    resonators = []
    for sample, tracks, numbers in zip(samples, ordered, across_cooldowns(chips), strict=True):
        shown = request.choices.for_sample(sample.name).label or sample.name
        for track, number in zip(tracks, numbers, strict=True):
            resonators.append(resonator_of(track, shown, f"r{number + 1}", sample.origins))
    return resonators


def _coldest_line(track: list[Block]) -> Line:
    line = min(track, key=lambda block: block.temperature_k).line
    assert line is not None
    return line
