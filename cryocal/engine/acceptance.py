"""Deciding whether a sweep is kept, repeated or the end of the run."""

import dataclasses
import functools
from collections.abc import Callable, Set
from dataclasses import dataclass, field

from cryocal.bench.apparatus import Apparatus
from cryocal.engine.planner import Planner
from cryocal.engine.recalibration import StaleCalibration
from cryocal.engine.recorder import Recorder
from cryocal.errors import BenchError, TransientFault
from cryocal.plans.steps import Measure, Plan, Select
from cryocal.runs.vetting import Doubt, EarlierSweeps, data_doubt, switch_doubt
from cryocal.store.folder import RunFolder
from cryocal.store.hdf5 import read_sweep, write_sweep
from cryocal.store.writer import rejected_file
from cryocal.sweep import Sweep


@dataclass
class Acceptance:
    planner: Planner
    bench: Apparatus
    folder: RunFolder
    recorder: Recorder
    _last: Sweep | None = None
    _pulses_at_last: int = -1
    _thru_repeated: bool = False
    _ignored_topics: set[str] = field(default_factory=set)
    _doubts: list[Doubt] = field(default_factory=list)
    """The doubts for which the present step has been repeated."""

    def begin_step(self) -> None:
        self._doubts = []

    def store(self, plan: Plan, done: Set[int], index: int, step: Measure, sweep: Sweep) -> None:
        """Store the sweep if it is fit to keep. Otherwise put it aside, and raise what the engine should act on."""
        for doubt in self._vet(plan, done, index, step, sweep):
            if doubt.topic not in self._ignored_topics:
                self._act_on(doubt, step, sweep, opens_visit=isinstance(plan.steps[index - 1], Select))
        write_sweep(self.folder.sweep_file(step.name), sweep)
        self._last, self._pulses_at_last = sweep, self.bench.pulses

    def reject(self, sweep: Sweep, reason: str) -> None:
        """Keep a sweep in the run folder without using it."""
        rejected = dataclasses.replace(sweep, metadata=sweep.metadata | {"rejected": reason})
        write_sweep(rejected_file(self.folder, sweep.info.name), rejected)

    def _vet(self, plan: Plan, done: Set[int], index: int, step: Measure, sweep: Sweep) -> list[Doubt]:
        config = self.planner.config

        def latest(wanted: Callable[[int, Measure], bool]) -> Sweep | None:
            for at in reversed(range(index)):
                if at in done and isinstance(other := plan.steps[at], Measure) and wanted(at, other):
                    path = self.folder.sweep_file(other.name)
                    return read_sweep(path) if path.exists() else None
            return None

        @functools.cache
        def standard(role: str) -> Sweep | None:
            return latest(lambda at, other: (other.role, other.calibration) == (role, step.calibration))

        def grid_of(each: Measure) -> tuple[object, ...]:
            settings = each.sweep or config.experiment.sweep
            attenuator_db = each.calibration and each.calibration.attenuator_db
            return settings.start_hz, settings.stop_hz, settings.points, settings.source_attenuation_db, attenuator_db

        def on_last_path() -> Sweep | None:
            paths = [each.path for each in plan.steps[:index] if isinstance(each, Select)]
            last_path = next((path for path in reversed(paths) if path != paths[-1]), None)
            return latest(lambda at, other: grid_of(other) == grid_of(step) and plan.path_at(at) == last_path)

        last = self._last or latest(lambda at, other: True)
        # A simulator without noise rightly sends the same data again until the path or the angle changes.
        may_repeat = (
            not config.simulator.noise
            and last is not None
            and all(last.metadata[key] == sweep.metadata[key] for key in ("path", "angle_deg"))
            and sweep.info.simulated
        )
        doubts = [data_doubt(sweep, None if may_repeat else last)]
        if config.recovery.check_movement:
            moved = config.bench.switches is not None and self.bench.pulses != self._pulses_at_last
            earlier = EarlierSweeps(last, moved, standard, on_last_path)
            if moved and (doubt := switch_doubt(step, sweep, earlier, config)):
                doubts.append(doubt)
                earlier = dataclasses.replace(earlier, switches_moved=False)  # one doubt of that kind is enough
            doubts += self.planner.vet(step, sweep, earlier)
        return [doubt for doubt in doubts if doubt is not None]

    def _act_on(self, doubt: Doubt, step: Measure, sweep: Sweep, *, opens_visit: bool) -> None:
        """Return only if the sweep is to be kept despite the doubt."""
        tried = sum(earlier.switches == doubt.switches for earlier in self._doubts)
        given_up = tried >= doubt.repeats or len(self._doubts) >= self.planner.config.recovery.retries
        # The thru comes first, so no earlier standard could show that the switches moved to it.
        stored_thru_suspect = (step.role == "reflect" and given_up) or (step.role == "thru" and not opens_visit)
        blames_thru = doubt.switches and stored_thru_suspect and not self._thru_repeated
        if given_up and doubt.bearable and not blames_thru:
            if doubt.topic is not None:
                self._ignored_topics.add(doubt.topic)
            self.recorder.note("warning", text=f"{doubt.text} {step.name} is kept, as repeating did not help.")
            return
        self._doubts.append(doubt)
        self.reject(sweep, doubt.text)
        self.bench.forget_setup(switches=doubt.switches)
        if blames_thru:
            self._thru_repeated = True
            raise StaleCalibration(step, "a switch may not have moved to the thru")
        if tried >= doubt.repeats:
            raise BenchError(f"{doubt.text} Check it, or if it is sound set recovery.check_movement = false.")
        self.bench.rf_off()
        raise TransientFault(doubt.text)
