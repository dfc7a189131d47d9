"""Decide when to recalibrate: by age, temperature, attenuator range or a failed check."""

import contextlib
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from operator import attrgetter

from cryocal.bench.apparatus import Apparatus
from cryocal.config.root import Config
from cryocal.config.unattended import RecoveryConfig
from cryocal.engine.recorder import Recorder
from cryocal.errors import CryocalError
from cryocal.plans.agenda import Agenda
from cryocal.plans.keys import CalibrationKey
from cryocal.plans.standards import visit_of
from cryocal.plans.steps import Measure, Plan
from cryocal.store.folder import RunFolder
from cryocal.store.sweeps import read_run_sweep
from cryocal.sweep import Sweep, SweepInfo
from cryocal.units import duration_text

_CLOCK_SLACK_S = 600.0


class StaleCalibration(Exception):
    """The standards that go with this step must be measured again."""

    def __init__(self, step: Measure, reason: str) -> None:
        super().__init__(reason)
        self.step, self.reason = step, reason


@dataclass
class RecalibrationPolicy:
    config: Config
    bench: Apparatus
    folder: RunFolder
    recorder: Recorder
    _interrupted: bool = False
    _asked: bool = False
    _checked_s: float = -math.inf
    _infos: dict[str, SweepInfo] = field(default_factory=dict)
    _last_extremes: tuple[frozenset[CalibrationKey], list[SweepInfo]] | None = None
    _warned_inconclusive: bool = False
    _just_recalibrated: bool = False
    """Whether the standards were measured again, and no sweep has used them yet."""
    _waived: set[int | None] = field(default_factory=set)
    """The visits to the standards for which recalibrating did not help."""

    def after_interruption(self, *, recalibrate: bool) -> None:
        self._asked = recalibrate or (self._interrupted and self._asked)
        self._interrupted = True

    def judge_interruption(self, agenda: Agenda, index: int) -> None:
        """Judge the calibration once after an interruption, when the condition of its next sweep is in force again."""
        if not self._interrupted:
            return
        plan, done = agenda.plan, agenda.done
        to_come = [
            step for at, step in enumerate(plan.steps) if at >= index and at not in done and isinstance(step, Measure)
        ]
        step = next((each for each in to_come if each.calibration is not None), None)
        if step is None or step.condition != to_come[0].condition:
            return
        if standards := self._standards(plan, agenda.keys_in_use(step)):
            self.bench.await_recovery()  # the heat of the last pulses is no change of temperature
        self._interrupted = False  # only now, since a pause may end that wait
        if standards:
            stale = _why_stale(standards, self.recorder.clock.now(), self.bench.temperature_k(), self.config.recovery)
            if reason := ("that was asked for" if self._asked else stale):
                raise StaleCalibration(step, reason)

    def judge(self, agenda: Agenda, step: Measure, *, is_falling: bool) -> None:
        """Judge the calibration before a sweep. In a falling fridge, new standards would be outdated at once."""
        if not step.is_device or step.calibration is None:
            return
        keys = agenda.keys_in_use(step)
        if not (standards := self._extremes(agenda.plan, keys)):
            return
        limits, now_s = self.config.recovery, self.recorder.clock.now()
        ended_s = max(each.time_s + each.duration_s for each in standards)
        reason = _too_old(ended_s, now_s, limits)
        if reason is None and not is_falling:
            reason = _other_temperature(standards, self.bench.temperature_k(), limits)
        if reason := self._unless_already_retried(step, reason):
            raise StaleCalibration(step, reason)
        is_due = now_s - max(ended_s, self._checked_s) > (limits.check_every_s or math.inf)
        if is_due and visit_of(step) not in self._waived:
            self._check(step, set(keys))

    def judge_late_sweep(self, plan: Plan, step: Measure) -> None:
        """Warn if a lost standard was measured again long after the others of its set, or at another temperature."""
        if not step.is_standard or step.calibration is None:
            return
        self._infos.pop(step.name, None)
        self._last_extremes = None
        standards = self._standards(plan, {step.calibration})
        now_k = self._infos[step.name].temperature_k
        if reason := _why_stale(standards, self.recorder.clock.now(), now_k, self.config.recovery):
            text = f"{step.name} was measured again, but it may not agree with the other standards, because {reason}."
            self.recorder.note("warning", text=text)

    def why_uncalibrated(self, plan: Plan, step: Measure, sweep: Sweep) -> str | None:
        """Judge a sweep that has been taken, by its settings as they were read back."""
        if not step.is_device or step.calibration is None:
            return None
        reason = _other_range(self._standards(plan, {step.calibration}), sweep.info)
        if (reason := self._unless_already_retried(step, reason)) is None:
            self._just_recalibrated = False
        return reason

    def _check(self, step: Measure, keys: set[CalibrationKey]) -> None:
        from cryocal.check.measure import check_in_run  # SciPy is slow to import

        check = check_in_run(self.bench, self.folder, self.config, keys)
        self._checked_s = self.recorder.clock.now()
        text = f"A check of the calibration {'passed' if check.verdict == 'good' else 'failed'}: {check.reason}."
        self.recorder.note("check", verdict=check.verdict, reason=text)
        if check.verdict == "good":
            return
        if check.conclusive:
            if reason := self._unless_already_retried(step, f"a check failed: {check.reason}"):
                raise StaleCalibration(step, reason)
        elif not self._warned_inconclusive:  # new standards would be as noisy
            self._warned_inconclusive = True
            self.recorder.note("warning", text=f"{text} The calibration is kept.")

    def _unless_already_retried(self, step: Measure, reason: str | None) -> str | None:
        """Drop the reason if new standards did not help, so that they are not measured for ever."""
        if reason is None or (visit := visit_of(step)) in self._waived:
            return None
        if not self._just_recalibrated:
            self._just_recalibrated = True
            return reason
        self._waived.add(visit)
        text = f"New standards did not help: {reason}. From {step.name} on, the sweeps keep them all the same."
        self.recorder.note("warning", text=text)
        return None

    def _extremes(self, plan: Plan, keys: frozenset[CalibrationKey]) -> list[SweepInfo]:
        """Return the latest, coldest and warmest of these standards. There may be thousands, so they are kept."""
        if self._last_extremes is not None and self._last_extremes[0] is keys:
            return self._last_extremes[1]
        standards = self._standards(plan, keys)
        by_end = sorted(standards, key=lambda each: each.time)
        by_temperature = sorted(filter(lambda each: each.temperature_k, standards), key=attrgetter("temperature_k"))
        extremes = by_end[-1:] + by_temperature[:1] + by_temperature[-1:]
        if len(standards) == len(_standard_names(plan, keys)):
            self._last_extremes = keys, extremes
        return extremes

    def _standards(self, plan: Plan, keys: Iterable[CalibrationKey]) -> list[SweepInfo]:
        """Return the metadata of the stored standards with these keys."""
        names = _standard_names(plan, keys)
        for name in (name for name in names if name not in self._infos):
            with contextlib.suppress(CryocalError):
                self._infos[name] = read_run_sweep(self.folder, name).info
        return [self._infos[name] for name in names if name in self._infos]


def _standard_names(plan: Plan, keys: Iterable[CalibrationKey]) -> list[str]:
    return [step.name for key in keys for _, step in plan.standards.get(key, ()) if step.is_standard]


def _why_stale(
    standards: Sequence[SweepInfo], now_s: float, temperature_k: float | None, limits: RecoveryConfig
) -> str | None:
    """Judge standards after an interruption, in which anything may have happened."""
    if reason := _too_old(min(each.time_s for each in standards), now_s, limits):
        return reason
    if now_s < max(each.time_s for each in standards) - _CLOCK_SLACK_S:
        return "the PC's clock has gone back, so the calibration's age is unknown"
    if temperature_k is None and any(each.temperature_k is not None for each in standards):
        return "the temperature cannot be read"
    return _other_temperature(standards, temperature_k, limits)


def _too_old(since_s: float, now_s: float, limits: RecoveryConfig) -> str | None:
    age_s = now_s - since_s
    return f"the calibration is {duration_text(age_s)} old" if age_s > limits.max_calibration_age_s else None


def _other_temperature(standards: Sequence[SweepInfo], now_k: float | None, limits: RecoveryConfig) -> str | None:
    for then_k in (each.temperature_k for each in standards):
        if now_k is not None and then_k is not None and abs(now_k - then_k) > limits.max_temperature_change_k:
            return f"the temperature has moved from {then_k:.4g} to {now_k:.4g} K"
    return None


def _other_range(standards: Sequence[SweepInfo], sweep: SweepInfo) -> str | None:
    for name, now_db in _attenuations_db(sweep).items():
        for then_db in (_attenuations_db(each)[name] for each in standards):
            if None not in (now_db, then_db) and now_db != then_db:
                return f"the {name} attenuator has moved from {then_db:g} to {now_db:g} dB"
    return None


def _attenuations_db(sweep: SweepInfo) -> dict[str, float | None]:
    return {
        "source": sweep.settings.source_attenuation_db,
        "programmable": sweep.attenuator_db,
        "receiver A": sweep.settings.receiver_a_attenuation_db,
        "receiver B": sweep.settings.receiver_b_attenuation_db,
    }
