"""What every run offers: its sweeps, raw or corrected, read on demand."""

import hashlib
import math
import threading
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import tomlkit
import tomlkit.exceptions

from cryocal.arrays import Complexes
from cryocal.cache import Cache, digest_of
from cryocal.calibration.interpolation import InterpolatedCorrection
from cryocal.calibration.result import Correction
from cryocal.calibration.uncertainty import Uncertainty
from cryocal.config.root import Config
from cryocal.config.switches import WAYS
from cryocal.errors import CryocalError, InputError
from cryocal.plans.keys import CalibrationKey
from cryocal.plans.steps import Measure, Plan, Reach
from cryocal.runs.calibration import for_way, read_calibration
from cryocal.runs.notes import correction_notes
from cryocal.store.folder import Manifest, RunFolder
from cryocal.store.journal import Status, read_journal, read_status
from cryocal.store.plan import read_plan
from cryocal.store.sweeps import measured_names, read_run_sweep
from cryocal.sweep import Sweep, to_network
from cryocal.version import __version__

if TYPE_CHECKING:
    import skrf

_POINTS_KEPT = 100_000
_FEWEST_REPEATS = 4


class StoredRun:
    """A run folder, from `cryocal.open_run`. Corrected data is worked out from the raw sweeps, so it is never stale."""

    stages: tuple[str, ...] = ("raw", "calibrated")

    def __init__(self, path: Path, config: Config, condition: Reach | None = None) -> None:
        """With a `condition`, the object stands for that part of a series alone."""
        self.path, self.condition = path, condition
        self.config = config.with_attenuator_at(condition.attenuator_db) if condition else config
        self.folder = RunFolder(path)
        self.results_path = self.folder.results / (condition.name if condition else "")
        self.report_file = self.results_path / "report.html" if condition else self.folder.report_file
        self.header = self.folder.read_header()
        self.plan = read_plan(self.folder)
        steps, stored = self.plan.measures, self.folder.stored_names()
        self.planned = {step.name: step for step in (steps_at(steps, condition) if condition else steps)}
        self.sweep_names: list[str] = [name for name in self.planned if name in stored]
        """The stored sweeps in the order of the plan, as of when the run was opened."""
        self._stored, self._stored_count = set(self.sweep_names), len(self.sweep_names)
        self.cache = Cache()
        """Where slow results are kept. Only `analyze` and the live page give it a folder."""
        self._digests: dict[str, str | None] = {}
        self._calibrations: dict[CalibrationKey, Correction] = {}
        self._solving = threading.Lock()
        self._derived: dict[tuple[CalibrationKey, int | None, bool], Correction] = {}

    @cached_property
    def manifest(self) -> Manifest:
        """The contents of run.json: settings in base units, instruments, and the plan."""
        return self.folder.read_manifest()

    @property
    def status(self) -> Status:
        return read_status(self.folder)

    @property
    def is_simulated(self) -> bool:
        return bool(self.header["simulated"])

    @property
    def is_calibration(self) -> bool:
        """Whether the run is a recalibration, which has standards alone."""
        return Plan(list(self.planned.values())).is_calibration

    @property
    def device_sweep_names(self) -> list[str]:
        """The stored sweeps of devices, without those of standards."""
        return [name for name in self.sweep_names if self.planned[name].is_device]

    @cached_property
    def paths(self) -> dict[str, str]:
        """The standard or device that each sweep is taken of, by the sweep's name."""
        return {step.name: path for path, step in self.plan.with_paths()}

    @cached_property
    def lost_sweep_names(self) -> list[str]:
        """The sweeps that were measured, and whose files are gone."""
        measured, stored = measured_names(self.folder, self.planned), self.folder.stored_names()
        return [name for name in measured if name not in stored]

    def thin_repeats(self, most_sweeps: int) -> str | None:
        """Keep only evenly spread repeats and the latest, before any is read. Return a sentence if any are left out."""
        numbers = [number for name in self.sweep_names if (number := self.planned[name].repeat)]
        if len(numbers) <= most_sweeps or (last := max(numbers)) <= _FEWEST_REPEATS:
            return None
        stride = 2 ** math.ceil(math.log2(min(len(numbers) / most_sweeps, last / _FEWEST_REPEATS)))

        def is_kept(name: str) -> bool:
            return (number := self.planned[name].repeat) is None or number % stride == 0 or number == last

        self.sweep_names = list(filter(is_kept, self.sweep_names))
        self._stored = set(self.sweep_names)
        return (
            f"This page uses only one repeat in {stride}, and the latest, so that it is quick to make. "
            "`cryocal analyze` uses all of them."
        )

    def sweep(self, name: str) -> Sweep:
        """Read a raw sweep with its switch terms and metadata."""
        if name not in self._stored:
            names = self.sweep_names
            known = names if len(names) < 8 else [*names[:5], "...", names[-1]]
            raise InputError(f"{self.path} has no sweep called {name!r}. It has: {', '.join(known) or 'none yet'}.")
        return read_run_sweep(self.folder, name)

    def cache_key(self, names: list[str], *more: object) -> str | None:
        """Return text that changes with anything that these sweeps and their calibrations depend on, and with `more`.

        It is None if there is no cache, or one of the files cannot be read.
        """
        if self.cache.folder is None:
            return None
        steps = [self.planned[name] for name in names]
        keys = dict.fromkeys(step.calibration for step in steps if step.calibration)
        standards = [each for key in keys for each in self.plan.standards.get(key, ())]
        places = [*((self.paths[step.name], step) for step in steps), *standards]
        # A file that has come or gone since the run was opened may or may not be used.
        contents = [(self._digest(step.name), step.name in self._stored) for _, step in places]
        if any(digest is None for digest, _ in contents) or self._digest_of_settings is None:
            return None
        return repr((self._digest_of_settings, places, contents, more))

    def known_digest(self, name: str) -> str | None:
        """Return the digest of a sweep's file if `cache_key` has worked it out, which is slow for a long sweep."""
        return self._digests.get(name)

    def _digest(self, name: str) -> str | None:
        if name not in self._digests:
            try:
                self._digests[name] = digest_of(self.folder.sweep_file(name))
            except OSError as error:
                self._digests[name] = "absent" if isinstance(error, FileNotFoundError) else None
        return self._digests[name]

    @cached_property
    def _digest_of_settings(self) -> str | None:
        try:
            definitions = {path.name: digest_of(path) for path in sorted(self.folder.warm_file("any").parent.glob("*"))}
        except OSError:
            return None
        shared = (str(self.path), self.header["id"], self.header["settings"], self.condition, definitions)
        return hashlib.sha256(ascii(shared).encode()).hexdigest()

    def s(self, name: str, stage: str = "raw") -> Complexes:
        """Return S as `(frequency, 2, 2)` at one of the run's `stages`. What was not measured is NaN."""
        return self.at_stage(self.sweep(name), stage)

    def network(self, name: str, stage: str = "raw") -> "skrf.Network":
        sweep = self.sweep(name)
        s = self.at_stage(sweep, stage)
        return to_network(sweep.frequency_hz, s, name, "" if stage == "raw" else self.calibration_of(name).reference)

    def uncertainty(self, name: str, *, way_scatter: float | None = None) -> Uncertainty:
        """Return a sweep's calibrated S, and how far each value may be from the truth."""
        sweep = self.sweep(name)
        s = self.at_stage(sweep, "calibrated")
        return self.calibration_of(name).uncertainty_of(sweep.frequency_hz, s, way_scatter=way_scatter)

    def calibration_of(self, name: str) -> Correction:
        """Return the calibration that belongs to a sweep."""
        if name not in self.planned or (key := self.planned[name].calibration) is None:
            raise InputError(f"{name} has no calibration: no whole set of standards goes with it.")
        way = self.config.bench.ways.get(self.paths[name])
        interpolates = self.config.experiment.grid == "interpolated" and not self.planned[name].is_standard
        if (found := self._derived.get((key, way, interpolates))) is None:
            found = for_way(self._solved(key), self.folder, self.config, way)
            found = self._derived[key, way, interpolates] = InterpolatedCorrection(found) if interpolates else found
        return found

    def _solved(self, key: CalibrationKey) -> Correction:
        """A long calibration takes 50 MB and under a second, so those are solved again rather than kept."""
        with self._solving:
            if key not in self._calibrations:
                if sum(len(each.frequency_hz) for each in self._calibrations.values()) > _POINTS_KEPT:
                    self._calibrations.clear()
                    self._derived.clear()
                self._calibrations[key] = read_calibration(self.folder, self.plan, key, self.config)
            return self._calibrations[key]

    def measured_calibrations(self) -> list[CalibrationKey]:
        """Return the keys of the sets of standards that are stored in full."""
        stored, is_whole = set(self.sweep_names), dict[CalibrationKey, bool]()
        for step in self.planned.values():
            if step.is_standard and step.calibration is not None:
                is_whole[step.calibration] = is_whole.get(step.calibration, True) and step.name in stored
        return [key for key, whole in is_whole.items() if whole]

    def each_calibration(self) -> Iterator[tuple[str, Correction]]:
        """Yield each calibration that can be solved, with its label. `calibration_warnings` tells of the others."""
        for key in self.measured_calibrations():
            try:
                calibration = self._solved(key)
            except CryocalError:
                continue
            yield str(key), calibration
            del calibration

    def calibration_warnings(self) -> list[str]:
        """Return the warnings of every calibration whose standards are measured."""
        labels: dict[str, list[str]] = {}
        for key in self.measured_calibrations():
            try:
                warnings = self._solved(key).warnings
            except CryocalError as error:
                warnings = [str(error)]
            for warning in warnings:
                labels.setdefault(warning, []).append(str(key))
        return [f"Calibration {', '.join(each)}: {text}" if all(each) else text for text, each in labels.items()]

    def at_stage(self, sweep: Sweep, stage: str) -> Complexes:
        """Like `s`, for a sweep that has been read already."""
        name = sweep.info.name
        self.require_stage(stage)
        return sweep.s if stage == "raw" else self.calibration_of(name).correct(sweep.frequency_hz, sweep.s, name)

    def require_stage(self, stage: str) -> None:
        if stage not in self.stages:
            raise InputError(f"There is no stage called {stage!r} in this run. Choose from {', '.join(self.stages)}.")

    def names_at(self, stage: str) -> list[str]:
        """Return the sweeps that exist at this stage."""
        return [name for name in self.sweep_names if stage == "raw" or self.planned[name].calibration is not None]

    def notes_at(self, name: str, stage: str) -> tuple[list[str], list[str]]:
        """Return the comments for a file with this sweep at this stage, and the warnings that are among them."""
        if stage == "raw":
            return ["Uncorrected ratios; R 50 is nominal."], []
        calibration = self.calibration_of(name)
        return correction_notes(calibration, None), calibration.warnings

    def conditions_of(self, sweep: Sweep) -> dict[str, object]:
        """Return what an exported file must state about a sweep for it to be analysed without the run."""
        info, step = sweep.info, self.planned[sweep.info.name]
        return {
            "role": step.role,
            "power_dbm": info.settings.power_dbm,
            "averages": (step.sweep or self.config.experiment.sweep).averages,
            "temperature_k": info.temperature_k,
        }

    def config_text(self) -> str:
        """Return the configuration without `[notify]`, because the address of a webhook is a password."""
        try:
            document = tomlkit.parse(self.folder.latest_config_file.read_text("utf-8", "replace"))
        except (OSError, tomlkit.exceptions.TOMLKitError):
            return ""
        document.pop("notify", None)
        return tomlkit.dumps(document)

    def common_summary(self) -> dict[str, Any]:
        """Return the keys that the summary of every run has."""
        status = self.status
        lost = [
            f"The sweep {name} was measured, but its file is gone, so the results lack it. "
            "Restore it from a copy, or measure it again with `cryocal resume`."
            for name in self.lost_sweep_names
        ]
        return {
            "kind": self.config.experiment.kind,
            "state": status.state,
            "simulated": self.is_simulated,
            "cryocal_version": __version__,
            "sweeps": self._stored_count,
            # Run-level warnings appear only in the series summary.
            "warnings": lost if self.condition else lost + self._run_warnings(status),
        }

    def _other_switch_warnings(self) -> list[str]:
        bench = self.config.bench
        corrected = (self.paths[name] for name in self.device_sweep_names if self.planned[name].calibration)
        return [
            f"{device} is not on the same switch as the standards, so the calibration does not allow for the second "
            "switch and its cable."
            for device in dict.fromkeys(corrected if bench.switches and bench.switches.second_on_way else ())
            if any((way > WAYS) != (bench.ways[device] > WAYS) for way in bench.standard_ways.values())
        ]

    def _run_warnings(self, status: Status) -> list[str]:
        entries = [entry for entry in read_journal(self.folder) if entry["event"] in ("warning", "recalibrate")]
        warnings = []
        if status.reason:
            warnings.append(f"The run {'is paused' if status.state == 'paused' else 'stopped early'}. {status.reason}")
        warnings += self.plan.warnings + self._other_switch_warnings()
        warnings += [f"{name} was skipped on request." for name in self.header.get("skipped", [])]
        warnings += [entry["text"] for entry in entries if entry["event"] == "warning"]
        reasons = [entry["reason"] for entry in entries if entry["event"] == "recalibrate"]
        return warnings + [f"The standards were measured again, because {reason}." for reason in reasons]


def steps_at(steps: list[Measure], condition: Reach) -> list[Measure]:
    """Return the sweeps of a condition with their standards, which may have been measured at an earlier one."""
    own = {step.calibration for step in steps if step.condition == condition.condition and step.is_device} - {None}
    return [
        step
        for step in steps
        if (step.calibration in own if step.is_standard else step.condition == condition.condition)
    ]
