"""What every run offers: its sweeps, raw or corrected, read on demand."""

import threading
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import tomlkit
import tomlkit.exceptions

from cryocal.arrays import Complexes
from cryocal.calibration.interpolation import InterpolatedCorrection
from cryocal.calibration.result import Correction
from cryocal.calibration.uncertainty import Uncertainty
from cryocal.errors import CryocalError, InputError
from cryocal.plans.steps import DEVICE_ROLES, STANDARD_ROLES, Measure, Plan, Reach, from_record
from cryocal.run_calibration import read_calibration, standard_names
from cryocal.store.folder import RunFolder
from cryocal.store.hdf5 import read_sweep
from cryocal.store.journal import Status, read_journal, read_status
from cryocal.sweep import Sweep, to_network
from cryocal.version import __version__

if TYPE_CHECKING:
    import skrf

_POINTS_KEPT = 100_000


class StoredRun:
    """Corrected data is worked out from the raw sweeps, so it is never stale."""

    stages: tuple[str, ...] = ("raw", "calibrated")

    def __init__(self, path: Path, condition: Reach | None = None) -> None:
        """Of a series, it can stand for the part at one `condition`."""
        self.path = path
        self._folder = RunFolder(path)
        self.condition = condition
        self.results_path = self._folder.results / (condition.name if condition else "")
        self.report_file = self.results_path / "report.html" if condition else self._folder.report_file
        """These three are internal, and free to change."""
        self.manifest: dict[str, Any] = self._folder.read_manifest()
        """The contents of run.json: settings in base units, instruments, and the plan."""
        steps = [step for step in map(from_record, self.manifest["plan"]) if isinstance(step, Measure)]
        self.planned = {step.name: step for step in (steps_at(steps, condition) if condition else steps)}
        """Internal, and free to change."""
        self.sweep_names: list[str] = [name for name in self.planned if self._folder.sweep_file(name).exists()]
        """In the order measured, as of when the run was opened."""
        self._calibrations: dict[str, Correction] = {}
        self._solving = threading.Lock()
        self._interpolated: dict[str, InterpolatedCorrection] = {}

    @property
    def status(self) -> Status:
        return read_status(self._folder)

    @property
    def is_calibration(self) -> bool:
        """Whether it is a recalibration, with standards alone. Internal, and free to change."""
        return Plan(list(self.planned.values())).is_calibration

    def sweep(self, name: str) -> Sweep:
        """A raw sweep with its switch terms and metadata."""
        if name not in self.sweep_names:
            known = (
                self.sweep_names if len(self.sweep_names) < 8 else [*self.sweep_names[:5], "...", self.sweep_names[-1]]
            )
            raise InputError(f"{self.path} has no sweep called {name!r}. It has: {', '.join(known) or 'none yet'}.")
        return read_sweep(self._folder.sweep_file(name))

    def s(self, name: str, stage: str = "raw") -> Complexes:
        """`(frequency, 2, 2)` at one of the run's `stages`."""
        return self.at_stage(self.sweep(name), stage)

    def network(self, name: str, stage: str = "raw") -> "skrf.Network":
        sweep = self.sweep(name)
        s = self.at_stage(sweep, stage)
        return to_network(sweep.frequency_hz, s, name, "" if stage == "raw" else self.calibration_of(name).reference)

    def uncertainty(self, name: str, *, way_scatter: float | None = None) -> Uncertainty:
        """A sweep's calibrated S, and how far each value may be from the truth."""
        sweep = self.sweep(name)
        s = self.at_stage(sweep, "calibrated")
        return self.calibration_of(name).assessment.propagation.given(way_scatter).of(sweep.frequency_hz, s)

    def calibration_of(self, name: str) -> Correction:
        """The calibration that belongs to a sweep."""
        if name not in self.planned or (label := self.planned[name].calibration) is None:
            raise InputError(f"{name} has no calibration: no whole set of standards goes with it.")
        # An adaptive sweep has its own points, within the band of its standards.
        adaptive = self.planned[name].resonator is not None and self.manifest["settings"]["experiment"].get("adaptive")
        if not adaptive:
            return self._solved(label)
        if (found := self._interpolated.get(label)) is None:
            found = self._interpolated[label] = InterpolatedCorrection(self._solved(label))
        return found

    def _solved(self, label: str) -> Correction:
        """A long calibration takes 50 MB and under a second, so those are solved again rather than kept."""
        with self._solving:
            if label not in self._calibrations:
                if sum(len(each.frequency_hz) for each in self._calibrations.values()) > _POINTS_KEPT:
                    self._calibrations.clear()
                    self._interpolated.clear()
                names = standard_names(self.planned.values(), label)
                self._calibrations[label] = read_calibration(self._folder, names, self.manifest["settings"])
            return self._calibrations[label]

    def each_calibration(self) -> Iterator[tuple[str, Correction]]:
        """Those that can be solved, by label. Of the others, the warnings tell. Internal, and free to change."""
        for name, step in self.planned.items():
            if step.role == "thru" and step.calibration is not None:
                try:
                    calibration = self.calibration_of(name)
                except CryocalError:
                    continue
                yield step.calibration, calibration
                del calibration

    def at_stage(self, sweep: Sweep, stage: str) -> Complexes:
        """`s` for a sweep that is read already. Internal, and free to change."""
        name = sweep.metadata["name"]
        self.require_stage(stage)
        return sweep.s if stage == "raw" else self.calibration_of(name).correct(sweep.frequency_hz, sweep.s, name)

    def require_stage(self, stage: str) -> None:
        """Internal, and free to change."""
        if stage not in self.stages:
            raise InputError(f"There is no stage called {stage!r} in this run. Choose from {', '.join(self.stages)}.")

    def calibration_warnings(self) -> list[str]:
        """Of every calibration whose standards are measured. Internal, and free to change."""
        labels: dict[str, list[str]] = {}
        for name, step in self.planned.items():
            if (
                step.role == "thru"
                and step.calibration is not None
                and set(standard_names(self.planned.values(), step.calibration)) <= set(self.sweep_names)
            ):
                try:
                    warnings = self.calibration_of(name).warnings
                except CryocalError as error:
                    warnings = [str(error)]
                for warning in warnings:
                    labels.setdefault(warning, []).append(step.calibration or "")
        return [f"Calibration {', '.join(each)}: " * all(each) + warning for warning, each in labels.items()]

    def config_text(self) -> str:
        """Fit to be mailed: a webhook's address is a password. Internal, and free to change."""
        try:
            document = tomlkit.parse(self._folder.config_file.read_text("utf-8", "replace"))
        except (OSError, tomlkit.exceptions.TOMLKitError):
            return ""
        document.pop("notify", None)
        return tomlkit.dumps(document)

    def common_summary(self) -> dict[str, Any]:
        """Internal, and free to change."""
        status, entries = self.status, read_journal(self._folder)
        summary: dict[str, Any] = {
            "kind": self.manifest["settings"]["experiment"]["kind"],
            "state": status.state,
            "simulated": self.manifest["simulated"],
            "cryocal_version": __version__,
            "sweeps": len(self.sweep_names),
            "warnings": [f"The run {'is paused' if status.state == 'paused' else 'stopped early'}. {status.reason}"]
            * bool(status.reason)
            + self.manifest.get("plan_warnings", [])
            + [entry["text"] for entry in entries if entry["event"] == "warning"]
            + [
                f"The standards were measured again, because {entry['reason']}."
                for entry in entries
                if entry["event"] == "recalibrate"
            ],
        }
        # What befell the run is told once, for the whole series.
        return summary | {"warnings": []} if self.condition else summary


def steps_at(steps: list[Measure], condition: Reach) -> list[Measure]:
    """With their standards, which may have been measured at an earlier one."""
    own = {step.calibration for step in steps if step.condition == condition.condition and step.role in DEVICE_ROLES}
    return [
        step
        for step in steps
        if (step.calibration in own if step.role in STANDARD_ROLES else step.condition == condition.condition)
    ]
