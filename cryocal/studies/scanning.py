"""Walk a folder, and find each sweep in it with its power and temperature."""

import math
import os
from dataclasses import dataclass, replace
from pathlib import Path

from cryocal.cache import digest_of
from cryocal.config.choices import CHOICES_FILE
from cryocal.errors import InputError
from cryocal.experiments.resonator.choosing import chosen_model
from cryocal.files.power_table import Conditions
from cryocal.files.stamp import Stamp, read_stamp
from cryocal.offline.inputs import named_as_sweep
from cryocal.resonators.model import Model
from cryocal.store.folder import RunFolder
from cryocal.studies.cache import CACHE_FOLDER, Record
from cryocal.studies.jobs import FileJob, Part, file_record
from cryocal.studies.names import conditions_in_path, natural_order, time_in
from cryocal.studies.sample import Request, Sample

_NEVER_SWEEPS = frozenset(
    {".png", ".jpg", ".jpeg", ".pdf", ".svg", ".py", ".ipynb", ".html", ".md", ".docx", ".pptx", ".toml", ".zip"}
)
_NO_POWER = "has no power in its name, such as _-30dBm. Powers can be listed with --powers."


@dataclass(frozen=True)
class Found:
    """One sweep in a folder."""

    name: str
    part: Part
    power_dbm: float
    """NaN if no file of the sample states a power."""
    temperature_k: float | None
    time_s: float
    alone: Record
    """Its record from `file_record`. It is empty for a sweep with a stamp, which is not fitted alone."""
    stamp: Stamp | None = None


def walk(root: Path, sample: Sample) -> tuple[list[Path], list[Path]]:
    """Return the runs and the other files at every depth. The results of studies are passed over."""
    runs, files, seen = [], [], set()

    def unreadable(error: OSError) -> None:
        sample.failed[str(error.filename)] = f"Cannot read {error.filename}: {error.strerror}."

    for name, folders, names in os.walk(root, onerror=unreadable, followlinks=True):
        folder = Path(name)
        is_run = RunFolder(folder).manifest_file.is_file() and (folder / "sweeps").is_dir()
        is_passed = CACHE_FOLDER in folders or folder.resolve() in seen
        seen.add(folder.resolve())
        if is_run and not is_passed:
            runs.append(folder)
        if is_run or is_passed:
            folders.clear()
        else:
            folders[:] = sorted(each for each in folders if not each.startswith((".", "__")))
            files += [folder / each for each in names if not each.startswith(".") and (folder / each).is_file()]
    return sorted(runs), sorted(files, key=lambda path: natural_order(str(path)))


def model_for(sample: Sample, request: Request) -> Model:
    rules = request.choices.for_sample(sample.name)
    return chosen_model(rules, Model(rules.mode or request.mode or sample.mode_by_name))


def _fitted_alone(jobs: list[FileJob], sample: Sample, request: Request) -> list[Record]:
    """Fit each file. Unless the user has named a geometry, no trace that is named as a reflection becomes a hanger."""
    records = list(request.workshop.run(file_record, jobs))
    kinds = [record["reflection"] for record in records if "error" not in record]
    if request.mode or request.choices.for_sample(sample.name).mode or not any(kinds):
        return records
    if set(kinds) == {"sure"}:
        sample.mode_by_name = "reflection"
        sample.warnings.append("The traces are named as reflections, and were fitted so. --mode overrides this.")
        return list(request.workshop.run(file_record, [replace(job, model=model_for(sample, request)) for job in jobs]))
    if "unsure" in kinds:
        sample.warnings.append(
            "Some files call their trace S11, and were fitted as hangers. If they are reflections, every Qi is wrong. "
            "Give --mode reflection or --mode hanger."
        )
    refusal = "holds a reflection, and the other files do not. Study it apart, or give --mode."
    return [
        {"error": f"{job.part.path} {refusal}", "is_damaged": True} if record.get("reflection") == "sure" else record
        for job, record in zip(jobs, records, strict=True)
    ]


def find_sweeps(files: list[Path], sample: Sample, request: Request) -> list[Found]:
    """Read the files and fit each alone. What is not a usable sweep is entered in `sample` with its reason."""
    rules, root = request.choices.for_sample(sample.name), sample.path
    windows_hz = tuple((low, high) for low, high in request.choices.windows_hz(sample.name))
    found, jobs = [], []
    for path in files:
        name = path.relative_to(root).as_posix()
        is_ours = path.name == CHOICES_FILE or (request.powers and path.resolve() == request.powers.path.resolve())
        if request.choices.excludes(rules, name):
            sample.excluded.append(name)
        elif path.suffix.lower() in _NEVER_SWEEPS or is_ours:
            sample.skipped[name] = f"{name} is not a sweep."
        elif part := _part(path, name, sample):
            stamp = read_stamp(path)
            sample.is_simulated |= bool(stamp and stamp.is_simulated)
            if stamp is None or not (stamp.conditions or path.name.startswith("switch_")):
                jobs.append(FileJob(part, model_for(sample, request), request.options, windows_hz))
            elif "resonator" in stamp.conditions and (power_dbm := stamp.number("power_dbm")) is not None:
                found.append(Found(name, part, power_dbm, stamp.number("temperature_k"), stamp.time_s, {}, stamp))
            elif stamp.conditions.get("role") == "device":
                jobs.append(FileJob(part, model_for(sample, request), request.options, windows_hz))
            else:
                sample.skipped[name] = f"{name} is not part of a power sweep of its run."

    others_db: set[tuple[float, ...]] = set()
    for job, record in zip(jobs, _fitted_alone(jobs, sample, request), strict=True):
        found += _sweeps_of(job.part, record, sample, request, others_db)
    if len(others_db) > 1:
        sample.warnings.append(
            "The names hold a further figure in dB that varies, and it was ignored. "
            "If it is an attenuation, list the powers behind it with --powers."
        )
    stated_k = rules.temperature_k or request.temperature_k
    return _with_powers([replace(each, temperature_k=each.temperature_k or stated_k) for each in found], sample)


def _part(path: Path, name: str, sample: Sample) -> Part | None:
    try:
        return Part(path, digest_of(path))
    except OSError as error:
        sample.failed[name] = f"Cannot read {path}: {error.strerror}."
        return None


def _conditions(path: Path, stamp: Stamp | None, sample: Sample, request: Request) -> Conditions:
    """Take each condition from the table, or else from cryocal's own comments, or else from the names."""
    listed = request.powers.of(path) if request.powers else Conditions(None, None)
    power_dbm, temperature_k = listed.power_dbm, listed.temperature_k
    if stamp is not None:
        power_dbm = stamp.number("power_dbm") if power_dbm is None else power_dbm
        temperature_k = temperature_k or stamp.number("temperature_k")
    try:
        named = conditions_in_path(path, sample.path)
    except InputError:
        if power_dbm is None:
            raise
        named = Conditions(None, None)
    temperature_k = temperature_k or named.temperature_k
    return replace(named, temperature_k=temperature_k) if power_dbm is None else Conditions(power_dbm, temperature_k)


def _is_named_as_sweep(path: Path) -> bool:
    """Return whether a file that cannot be read should count as damaged, and not as a table or a note."""
    try:
        has_power = conditions_in_path(Path("_", path.name), Path("_")).power_dbm is not None
    except InputError:
        has_power = False
    return named_as_sweep(path) or has_power


def _sweeps_of(
    part: Part, record: Record, sample: Sample, request: Request, others_db: set[tuple[float, ...]]
) -> list[Found]:
    path, name = part.path, part.path.relative_to(sample.path).as_posix()
    if "error" in record:
        is_listed = request.powers is not None and request.powers.of(path).power_dbm is not None
        is_lost = named_as_sweep(path) or is_listed or (_is_named_as_sweep(path) and _looks_like_data(path, record))
        (sample.failed if is_lost else sample.skipped)[name] = record["error"]
        return []
    stamp = read_stamp(path)
    try:
        stated = _conditions(path, stamp, sample, request)
    except InputError as error:
        if all(result["power_dbm"] is None for result in record["results"]):
            sample.unfitted[name] = f"{name}: {error}"
            return []
        stated = Conditions(None, None)
    others_db.add(stated.others_db)
    sample.notes[name] = record["notes"]
    sample.warnings += record["warnings"]
    found, time_s = [], stamp.time_s if stamp else time_in(name)
    for result in record["results"]:
        window_hz = (result["window_hz"][0], result["window_hz"][1]) if result["window_hz"] else None
        own = f"{name} [{result['label']}]" if result["label"] else name
        if sum(other["index"] == result["index"] for other in record["results"]) > 1 and window_hz:
            own += f" [from {window_hz[0]:.0f} Hz]"
        powers_dbm = [result["power_dbm"]]
        if not result["label"]:  # the name of a file with several sweeps cannot give the power of each
            powers_dbm.insert(0 if request.powers else 1, stated.power_dbm)
        power_dbm = next((each for each in powers_dbm if each is not None), math.nan)
        piece = replace(part, index=result["index"], window_hz=window_hz)
        found.append(Found(own, piece, power_dbm, stated.temperature_k, time_s, result))
    return found


def _looks_like_data(path: Path, record: Record) -> bool:
    return bool(record["is_damaged"] or path.stat().st_size == 0)


def _with_powers(found: list[Found], sample: Sample) -> list[Found]:
    """Leave out the sweeps without a power, unless none has one, as in a sweep of temperature or time alone."""
    if all(math.isnan(each.power_dbm) for each in found):
        if found:
            sample.warnings.append("No file states its power, so all are taken to be at one. See --powers.")
        return [replace(each, power_dbm=math.nan) for each in found]
    sample.unfitted |= {each.name: f"{each.name} {_NO_POWER}" for each in found if math.isnan(each.power_dbm)}
    return [each for each in found if not math.isnan(each.power_dbm)]
