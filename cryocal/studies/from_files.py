"""Group a folder's sweeps by resonator and temperature, and fit each group."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg

from cryocal.config.choices import ResonatorRules
from cryocal.experiments.resonator.choosing import chosen_attenuation, chosen_model, tls_options, with_options
from cryocal.resonators.fitting import Fits, SweepData
from cryocal.resonators.geometry import GEOMETRIES
from cryocal.resonators.model import Model
from cryocal.resonators.power_sweep import Attenuation, SweepAtPower, power_sweep_of, with_tls_options
from cryocal.resonators.result import ResonatorFit
from cryocal.resonators.time_series import FEWEST_REPEATS
from cryocal.resonators.tls_points import temperature_groups
from cryocal.studies.cache import Record
from cryocal.studies.jobs import GroupJob, Member, fit_from, fit_group, group_record
from cryocal.studies.matching import Line, same_at_one_temperature, through_temperatures
from cryocal.studies.names import frequency_in, order_in_time
from cryocal.studies.sample import Block, Origin, Request, Sample
from cryocal.studies.scanning import Found, model_for
from cryocal.units import frequency_text

_CLEAR_QL_ERROR = 0.2
_MOST_JOINED = 200  # sweeps: the time of a joint fit grows with the cube of their number
_DESIGN_SHARE = 0.03  # a name may give the frequency that was designed
_NOT_READ = SweepData(np.empty(0), np.empty(0, complex), [])


@dataclass(frozen=True)
class _Group:
    """The sweeps of one block. Those that repeat one power many times are each fitted alone, to show their scatter."""

    joined: list[Found]
    alone: list[Found]
    job: GroupJob
    rules: ResonatorRules
    attenuation: Attenuation | None


def file_tracks(found: list[Found], sample: Sample, request: Request) -> list[list[Block]]:
    """Return the blocks of each resonator, from sweeps that other programs wrote."""
    tracks = _by_resonator(found, sample)
    all_hz = [track[0][1].fr_hz for track in tracks]
    model, groups = model_for(sample, request), []
    for number, (track, fr_hz) in enumerate(zip(tracks, all_hz, strict=True)):
        rules = request.choices.for_resonator(sample.name, fr_hz, all_hz)
        sweeps = _chosen([each for members, _ in track for each in members], rules, sample, request)
        for each in sweeps:
            _check_name(each, fr_hz, all_hz, sample)
        for indices in temperature_groups([(each.temperature_k, each.power_dbm) for each in sweeps]):
            groups.append((number, _group([sweeps[at] for at in indices], rules, model, request)))
    blocks = _fitted([group for _, group in groups], sample, request)
    return [[block for (own, _), block in zip(groups, blocks, strict=True) if own == at] for at in range(len(tracks))]


def exported_visits(found: list[Found], sample: Sample, request: Request) -> list[list[Block]]:
    """Return the blocks of each folder that `cryocal export` wrote. Its comments say which sweeps belong together."""
    folders: dict[tuple[object, ...], dict[str, list[Found]]] = {}
    for each in found:
        assert each.stamp is not None
        resonators = folders.setdefault(
            (each.stamp.run_id, each.part.path.parent, each.stamp.conditions.get("repeat")), {}
        )
        resonators.setdefault(each.stamp.conditions["resonator"], []).append(each)
    visits = []
    for resonators in folders.values():
        stamps = [own[0].stamp for own in resonators.values() if own[0].stamp]
        all_hz, groups = [stamp.number("near_hz") or math.nan for stamp in stamps], []
        for own, stamp, fr_hz in zip(resonators.values(), stamps, all_hz, strict=True):
            rules = request.choices.for_resonator(sample.name, fr_hz, all_hz)
            mode = request.choices.for_sample(sample.name).mode or request.mode or stamp.conditions.get("geometry")
            mode = mode if mode in GEOMETRIES else "hanger"
            model = Model(mode, sloping_background=mode in ("hanger", "reflection"))  # as a run fits a single trace
            stated, stated_db = request.attenuation, stamp.number("attenuation_db")
            if stated is None and stated_db is not None:
                stated = Attenuation(stated_db, stamp.number("attenuation_err_db") or 0.0)
            if sweeps := _chosen(own, rules, sample, request):
                job = _job(sweeps, rules, model, request)
                groups.append(
                    _Group(sweeps, [], replace(job, one_per_power=True), rules, chosen_attenuation(rules, stated))
                )
        setting = stamps[0].conditions.get("setting", "")
        visits.append([replace(block, setting=setting) for block in _fitted(groups, sample, request)])
    return visits


def _by_resonator(found: list[Found], sample: Sample) -> list[list[tuple[list[Found], Line]]]:
    """Return for each resonator its sweeps and its line at each temperature reading, coldest first."""
    fits = {each.name: fit_from(each.alone["fit"]) for each in found}
    by_reading: dict[float, list[Found]] = {}
    for each in sorted(found, key=lambda each: np.nan_to_num(fits[each.name].ql_err / fits[each.name].ql, nan=np.inf)):
        by_reading.setdefault(each.temperature_k or 0.0, []).append(each)

    readings_k, clusters, unclear = sorted(by_reading), [], []
    for reading_k in readings_k:
        is_clear = {
            each.name: fits[each.name].ql_err < _CLEAR_QL_ERROR * fits[each.name].ql for each in by_reading[reading_k]
        }
        clear = [each for each in by_reading[reading_k] if is_clear[each.name]]
        unclear += [each for each in by_reading[reading_k] if not is_clear[each.name]]
        lines = [Line.of(fits[each.name]) for each in clear]
        groups = same_at_one_temperature(lines, [each.power_dbm for each in clear])
        clusters.append([([clear[at] for at in group], lines[group[0]]) for group in groups])
    numbers = through_temperatures(
        [(k, [line for _, line in own]) for k, own in zip(readings_k, clusters, strict=True)]
    )
    tracks: dict[int, list[tuple[list[Found], Line]]] = {}
    for own, own_numbers in zip(clusters, numbers, strict=True):
        for cluster, number in zip(own, own_numbers, strict=True):
            tracks.setdefault(number, []).append(cluster)

    # A sweep that is too noisy to be fitted alone goes to the one resonator that lies in its span.
    for each in unclear:
        low_hz, high_hz = each.alone["span_hz"] or (0, 0)
        inside = [[members for members, line in track if low_hz <= line.fr_hz <= high_hz] for track in tracks.values()]
        if len(inside := [own for own in inside if own]) == 1:
            inside[0][0].append(each)
        else:
            reason = " ".join(fits[each.name].warnings[:1]) or "Its fit is too uncertain."
            reason = f"It spans {len(inside)} of them. Give each a window in the choices." if inside else reason
            sample.unfitted[each.name] = f"{each.name} belongs to no resonator. {reason}"
    return list(tracks.values())


def _chosen(sweeps: list[Found], rules: ResonatorRules, sample: Sample, request: Request) -> list[Found]:
    """Return the sweeps that are not excluded, in order of falling power and then of time."""
    kept = []
    for each in sweeps:
        if request.choices.excludes(rules, each.name, each.power_dbm):
            sample.excluded.append(each.name)
        else:
            kept.append(replace(each, temperature_k=each.temperature_k or rules.temperature_k))
    return sorted(kept, key=lambda each: (-np.nan_to_num(each.power_dbm), *order_in_time(each.time_s, each.name)))


def _check_name(each: Found, fr_hz: float, all_hz: list[float], sample: Sample) -> None:
    """Note a sweep whose name, or nearest folder with a frequency, points to another resonator."""
    for place, name in enumerate(reversed(each.name.split("/"))):
        if (named := frequency_in(name)) is None:
            continue
        distance_hz, slack_hz = abs(named.hz - fr_hz), named.step_hz + 1e-4 * fr_hz
        names_another = any(abs(named.hz - other) < min(slack_hz, distance_hz / 2) for other in all_hz)
        if distance_hz > slack_hz and (names_another or distance_hz > named.step_hz + _DESIGN_SHARE * fr_hz):
            sample.misplaced[each.name] = (
                f"The {'folder' if place else 'name'} says {frequency_text(named.hz)}, but the sweep is of the "
                f"resonator at {frequency_text(fr_hz, 5)}, and is counted there."
            )
        if place or each.name in sample.misplaced:
            return


def _job(sweeps: list[Found], rules: ResonatorRules, model: Model, request: Request) -> GroupJob:
    members = []
    for each in sweeps:
        members.append(Member(each.part, each.power_dbm))
        if each.stamp is not None:  # other files have had their windows since they were fitted alone
            part = replace(each.part, window_hz=_pair(rules.window_hz) if rules.window_hz else None)
            role, averages = each.stamp.conditions.get("role", "power"), each.stamp.number("averages") or 1.0
            members[-1] = Member(part, each.power_dbm, role, averages)
    return GroupJob(tuple(members), chosen_model(rules, model), request.options)


def _pair(window_hz: list[float]) -> tuple[float, float]:
    return window_hz[0], window_hz[1]


def _group(sweeps: list[Found], rules: ResonatorRules, model: Model, request: Request) -> _Group:
    counts = Counter(repr(each.power_dbm) for each in sweeps)
    joined = [each for each in sweeps if counts[repr(each.power_dbm)] < FEWEST_REPEATS]
    joined = joined if len(joined) <= _MOST_JOINED else []
    names = {each.name for each in joined}
    alone = [each for each in sweeps if each.name not in names]
    attenuation = chosen_attenuation(rules, request.attenuation) if math.isfinite(sweeps[0].power_dbm) else None
    job = _job(joined, rules, model, request)
    return _Group(joined, alone, job, rules, attenuation)


def _fitted(groups: list[_Group], sample: Sample, request: Request) -> list[Block]:
    model = model_for(sample, request)
    jobs = [group.job for group in groups if group.joined]
    # A sweep has been fitted alone already, unless its resonator has a model of its own.
    again = [(group, each) for group in groups if group.job.model != model for each in group.alone]
    jobs += [_alone_job(group, each) for group, each in again]
    records = dict(zip((job.key for job in jobs), request.workshop.run(group_record, jobs), strict=True))
    return [_block(group, records, sample) for group in groups]


def _alone_job(group: _Group, each: Found) -> GroupJob:
    return replace(group.job, members=(Member(each.part, each.power_dbm),))


def _block(group: _Group, records: Mapping[str, Record], sample: Sample) -> Block:
    rows: list[tuple[Found, Record, GroupJob, int]] = []
    covariances = [np.zeros((0, 0))]
    if "error" in (record := records.get(group.job.key, {})):
        sample.failed[group.joined[0].name] = record["error"]
    elif record and record["results"]:
        rows += [
            (group.joined[at], fit, group.job, at) for at, fit in zip(record["members"], record["results"], strict=True)
        ]
        covariances.append(np.array(record["covariance"]))
    for each in group.alone:
        job = _alone_job(group, each)
        rows.append((each, records.get(job.key, {}).get("results", [each.alone["fit"]])[0], job, 0))
    fits = [fit_from(fit) for _, fit, _, _ in rows]
    covariances.append(np.diag([fit.loss_err**2 for fit in fits[len(fits) - len(group.alone) :]]))

    for each, fit, job, at in rows:
        read = partial(job.members[at].part.read, job.model.mode, job.options)
        sample.origins[each.name] = Origin(each.time_s, read, partial(_refit, job, at, group.rules), fit["sketch"])
    order = sorted(range(len(rows)), key=lambda at: -np.nan_to_num(rows[at][0].power_dbm))
    measured = [SweepAtPower(each.name, _NOT_READ, each.power_dbm, each.temperature_k) for each, *_ in rows]
    covariance = scipy.linalg.block_diag(*covariances)[np.ix_(order, order)]
    sweep = power_sweep_of(
        [measured[at] for at in order], Fits([fits[at] for at in order], covariance), group.attenuation
    )
    return Block(with_tls_options(sweep, tls_options(group.rules)), group.rules)


def _refit(job: GroupJob, member: int, rules: ResonatorRules, options: Mapping[str, Any]) -> ResonatorFit:
    rules = with_options(rules, options)
    job = replace(job, model=chosen_model(rules, job.model))
    if "window_hz" in options and rules.window_hz is not None:
        members = [replace(each, part=replace(each.part, window_hz=_pair(rules.window_hz))) for each in job.members]
        job = replace(job, members=tuple(members))
    members_fitted, fits = fit_group(job)
    return fits.each[members_fitted.index(member)]
