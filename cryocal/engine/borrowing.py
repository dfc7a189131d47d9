"""A run that copies its first standards from an earlier one, in place of measuring them."""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass

from cryocal.bench.apparatus import Apparatus
from cryocal.config.experiment import ResonatorExperiment, SweepConfig
from cryocal.config.root import Config
from cryocal.engine.execution import Execution
from cryocal.engine.references import Reference, by_preference, in_band, references_for, require_same_analyser, seconds
from cryocal.errors import InputError
from cryocal.plans.borrowing import covers, first_standards, wanted_sweeps, with_borrowed
from cryocal.plans.experiment import plan_of
from cryocal.plans.steps import Measure, Plan
from cryocal.store.checks import followed, link_to, read_checks
from cryocal.store.folder import RunFolder
from cryocal.store.hdf5 import write_sweep
from cryocal.store.writer import amend_manifest
from cryocal.sweep import Sweep

Loan = tuple[Reference, SweepConfig]
"""With the grid and the attenuator setting that sweeps must have to use it."""


@dataclass(frozen=True)
class Lender:
    config: Config
    folder: RunFolder
    references: list[Reference]
    warnings: list[str]

    @property
    def origin(self) -> dict[str, object]:
        """Keys of the borrower's run.json. `borrowed` is filled in when it reaches its standards."""
        return link_to(self.folder) | {"borrowed": None}

    def require_suitable(self, plan: Plan, bench: Apparatus) -> None:
        """What only the analyser can tell. Moves nothing."""
        require_same_analyser(self.folder, bench.identities["vna"])
        if not isinstance(self.config.experiment, ResonatorExperiment):
            for wanted in wanted_sweeps(plan, self.config).values():
                if next(self.loans(wanted, self.references, bench), None) is None:
                    raise _other_range(self, f"{wanted.power_dbm:g} dBm")

    def loans(self, wanted: SweepConfig, references: list[Reference], bench: Apparatus) -> Iterator[Loan]:
        for each in (each for each in references if covers(each.sweep, wanted, self.config)):
            held = each.sweep.model_copy(update={"source_attenuation_db": each.attenuation_db})
            free = each.sweep.model_copy(update={"source_attenuation_db": None})
            if wanted.source_attenuation_db is not None:
                if wanted.source_attenuation_db == each.attenuation_db:
                    yield each, held
            # From here on the analyser would choose the range. It is held to the calibration's, unless it has but one.
            elif each.sweep.source_attenuation_db is None and each.sweep.power_dbm == wanted.power_dbm:
                yield each, free
            elif _accepts(bench, held.model_copy(update={"power_dbm": wanted.power_dbm})):
                yield each, held
            elif each.attenuation_db == 0 and not _accepts(bench, held):
                yield each, free


def lender(config: Config, folder: RunFolder, *, simulated: bool) -> Lender:
    """Refuses a run from another bench, band, grid or attenuator range. Touches no instrument."""
    references, warnings = references_for(config, folder, simulated=simulated)
    references, wanted = in_band(config, references), list(wanted_sweeps(plan_of(config), config).values())
    is_cavity = not isinstance(config.experiment, ResonatorExperiment)
    if is_cavity and not any(covers(each.sweep, wanted[0], config) for each in references):
        raise InputError(
            f"{folder.path} is calibrated on {references[-1].sweep.points} points, and the configuration has "
            f"{wanted[0].points}. A calibration is used only on its own grid."
        )
    found = Lender(config, folder, references, warnings + list(_failed_checks(folder, references)))
    needed_db = list(dict.fromkeys(each.source_attenuation_db for each in wanted))
    lacking_db = [db for db in needed_db if db is not None and all(db != each.attenuation_db for each in references)]
    if lacking_db and (is_cavity or lacking_db == needed_db):
        raise _other_range(found, f"{' and '.join(f'{db:g}' for db in lacking_db)} dB")
    return found


@dataclass
class BorrowingExecution(Execution):
    """It borrows on reaching its standards, since only then are the resonances found and the fridge settled."""

    lender: Lender | None = None

    def _carry_out(self, index: int) -> None:
        source = self.lender
        if source is None or index != first_standards(self.plan).start:
            return super()._carry_out(index)
        loans: dict[str, Loan] = {}

        def choose() -> None:
            self._await_fit(index)
            self.bench.await_recovery()  # the heat of the last pulses is no change of temperature
            loans.update(self._choose(source))

        self.recorder.persist("choose the calibration", choose, self.bench, self.config)
        self.lender = None
        return self._borrow(source, loans)

    def _choose(self, source: Lender) -> dict[str, Loan]:
        now_k, limit_k = self.bench.temperature_k(), self.config.recovery.max_temperature_change_k
        near = [
            each
            for each in by_preference(source.references, now_k)
            if not (now_k and (then_k := each.metadata.get("temperature_k")) and abs(now_k - then_k) > limit_k)
        ]
        wanted, loans = wanted_sweeps(self.plan, self.config), {}
        for label, sweep in wanted.items():
            usable = (loan for loan in source.loans(sweep, near, self.bench) if loan[0].is_usable([]))
            if loan := next(usable, None):
                loans[label] = loan
        if left := [label for label in wanted if label not in loans]:
            lacks = "none that covers the resonance and the attenuator range" if any(left) else "none that can be used"
            why = f"has {lacks}" if near else f"was calibrated more than {limit_k:g} K from the present {now_k:.4g} K"
            which = f" for {', '.join(left)}" * bool(loans)
            self.recorder.note("warning", text=f"The standards{which} are measured, as {source.folder.path} {why}.")
        return loans

    def _borrow(self, source: Lender, loans: dict[str, Loan]) -> None:
        plan, borrowed = with_borrowed(self.plan, {label: sweep for label, (_, sweep) in loans.items()}, self.config)
        copies: dict[int, Sweep] = {}
        for index in borrowed:  # all are read before the plan is changed
            if isinstance(step := plan.steps[index], Measure):
                sweep = loans[step.calibration or ""][0].standard(plan.path_at(index))
                labels = {"name": step.name, "calibration": step.calibration, "condition": step.condition}
                copies[index] = dataclasses.replace(sweep, metadata=sweep.metadata | labels | {"borrowed": True})
        amend_manifest(self.folder, {"borrowed": {label: each.label for label, (each, _) in loans.items()}})
        self.replan(plan)
        for index in borrowed:
            if index in copies:
                write_sweep(self.folder.sweep_file(copies[index].metadata["name"]), copies[index])
            self.mark_done(index, borrowed=True)
        if loans:
            self.recorder.note("borrow", reason=f"{len(copies)} sweeps of standards are from {source.folder.path}.")
            for warning in source.warnings:
                self.recorder.note("warning", text=warning)


def lender_of(folder: RunFolder, config: Config, *, simulated: bool) -> Lender | None:
    """For a run that was interrupted before it could borrow. Raises if what it was to borrow is gone."""
    manifest = folder.read_manifest()
    if manifest.get("borrowed", {}) is not None:
        return None
    if (earlier := followed(folder)) is None:
        raise InputError(f"{manifest['follows']['path']} is no longer there.")
    return lender(config, earlier, simulated=simulated)


def _accepts(bench: Apparatus, sweep: SweepConfig) -> bool:
    try:
        bench.prepare([sweep])
    except InputError:
        return False
    return True


def _other_range(source: Lender, wanted: str) -> InputError:
    ranges = " and ".join(f"{db:g}" for db in sorted({each.attenuation_db for each in source.references}))
    return InputError(
        f"{source.folder.path} is calibrated with the source attenuator at {ranges} dB, which does not give {wanted}. "
        "Each range needs its own calibration: leave out --calibration, or make one with `cryocal check --recalibrate`."
    )


def _failed_checks(folder: RunFolder, references: list[Reference]) -> Iterator[str]:
    """A stuck switch, another range or too little power says nothing against the calibration."""
    calibrated_s = max(seconds(each.metadata) for each in references)
    telling = [each for each in read_checks(folder) if each.get("cause") not in ("switch", "attenuator", "noise")]
    if telling and (last := telling[-1])["verdict"] != "good" and seconds(last) > calibrated_s:
        yield f"The calibration of {folder.path} is used although it failed its last check: {last.get('reason')}."
