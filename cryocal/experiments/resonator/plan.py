"""Plan the steps of a resonator run from the resonances that have been found so far."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from cryocal.config.experiment import SweepConfig
from cryocal.config.root import Config
from cryocal.experiments.resonator.adaptive.plan import plan_adaptive
from cryocal.experiments.resonator.readout import Readout
from cryocal.experiments.resonator.settings import ChipConfig, ResonatorSettings
from cryocal.plans.keys import CalibrationKey
from cryocal.plans.series import over_conditions
from cryocal.plans.standards import plan_standards, source_ranges
from cryocal.plans.steps import Locate, Measure, Plan, Reach, Role, Select, Step
from cryocal.units import frequency_text

Findings = Mapping[str, list[list[float]] | None]

_CENTRING_POINTS = 401
_CENTRING_LINEWIDTHS = 10
_MOST_CENTRINGS = 5
_NARROWEST_SPAN_HZ = 500.0
_GUESSED_QL = 2e5
_STANDARD_AVERAGES = 4  # so that the standards add little to the noise of any sweep that they correct


@dataclass(frozen=True, order=True)
class _Span:
    centre_hz: float
    width_hz: float

    def sweep(self, like: SweepConfig, **changes: float | None) -> SweepConfig:
        # Whole hertz, which every analyser can set exactly.
        half_hz = round(min(max(self.width_hz, _NARROWEST_SPAN_HZ), self.centre_hz) / 2)
        edges = {"start_hz": float(round(self.centre_hz) - half_hz), "stop_hz": float(round(self.centre_hz) + half_hz)}
        return like.model_copy(update=edges | changes)


@dataclass
class _Search:
    """The steps that search one chip, and the resonances that they found."""

    experiment: ResonatorSettings
    scan: SweepConfig
    chip: ChipConfig
    prefix: str
    findings: Findings
    steps: list[Step] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def resonances(self) -> list[_Span]:
        """Return the resonances by rising frequency, each as a span of one linewidth."""
        kept: list[_Span] = []
        for number, span in enumerate(self._listed() or self._scanned(), 1):
            if (found := self._centred(f"{self.prefix}_centring_{number}", span)) is None:
                self._warn(f"no resonance was found near {frequency_text(span.centre_hz, 7)}")
            elif not any(abs(found.centre_hz - other.centre_hz) < other.width_hz / 2 for other in kept):
                kept.append(found)
            elif self.chip.resonances_hz:
                self._warn(f"{frequency_text(span.centre_hz, 7)} leads to the same resonance as another in the list")
        return sorted(kept)

    def _listed(self) -> list[_Span]:
        listed_hz, window_hz = sorted(self.chip.resonances_hz or []), self.experiment.search.window_hz
        return [
            _Span(hz, min([window_hz, *(abs(hz - other) for other in listed_hz if other != hz)])) for hz in listed_hz
        ]

    def _scanned(self) -> list[_Span]:
        scan, search = self.scan, self.experiment.search
        found_hz = self._sweep_and_locate(
            f"{self.prefix}_scan", "scan", None if scan == self.experiment.sweep else scan
        )
        if found_hz is None:
            gap_hz = (scan.stop_hz - scan.start_hz) / (search.expected + 1)
            found_hz = [[scan.start_hz + gap_hz * (1 + index), gap_hz / 100] for index in range(search.expected)]
        elif not found_hz:
            self._warn("the scan shows no resonance. Check its band, and try more points or more power")
        elif len(found_hz) > search.most:
            self._warn(f"only the strongest {search.most} of {len(found_hz)} resonances are measured")
        return sorted(_Span(fr_hz, _CENTRING_LINEWIDTHS * width_hz) for fr_hz, width_hz in found_hz[: search.most])

    def _centred(self, name: str, span: _Span) -> _Span | None:
        scan = self.scan
        for attempt in range(1, _MOST_CENTRINGS + 1):
            as_fine_as_scan = round(min(span.width_hz / (scan.stop_hz - scan.start_hz), 1) * scan.points)
            sweep = span.sweep(scan, points=max(_CENTRING_POINTS, as_fine_as_scan))
            found_hz = self._sweep_and_locate(f"{name}_{attempt}", "centring", sweep)
            if found_hz is None:
                return _Span(span.centre_hz, min(span.centre_hz / _GUESSED_QL, span.width_hz))
            if not found_hz:
                return None
            found = _Span(*found_hz[0])
            wanted_hz = max(_CENTRING_LINEWIDTHS * found.width_hz, _NARROWEST_SPAN_HZ)
            if 0.4 <= span.width_hz / wanted_hz <= 4 and abs(found.centre_hz - span.centre_hz) < span.width_hz / 4:
                return found
            # A linewidth that differs much from the span is uncertain, so the change of span is limited.
            span = _Span(found.centre_hz, min(max(wanted_hz, span.width_hz / 30), span.width_hz * 5))
        self._warn(f"the feature near {frequency_text(found.centre_hz, 7)} did not settle, so its span may not suit it")
        return found

    def _sweep_and_locate(self, name: str, role: Role, sweep: SweepConfig | None) -> list[list[float]] | None:
        found_hz = self.findings.get(name)
        self.steps += [Measure(name, role, sweep=sweep), Locate(name, role == "scan", found_hz)]
        return found_hz

    def _warn(self, text: str) -> None:
        self.warnings.append(f"On {self.chip.device}, {text}.")


def plan_resonator(experiment: ResonatorSettings, config: Config, findings: Findings) -> Plan:
    bench, readout = config.bench, Readout.of(config)
    searching: list[Step] = []
    warnings: list[str] = []
    chips: dict[str, dict[CalibrationKey, _Span]] = {}
    for chip in experiment.chips:
        # Sweeps are named by way, because a chip's name may not be a valid file name.
        way = bench.ways.get(chip.device)
        search = _Search(experiment, readout.sweep, chip, "chip" if way is None else f"way{way}", findings)
        spans = enumerate(search.resonances(), 1)
        own = {CalibrationKey(way=way, band=f"r{number}"): span for number, span in spans}
        searching += [Select(chip.device), *search.steps]
        warnings += search.warnings
        chips |= {chip.device: own} if own else {}

    standards, sweeping = _even_sweeps(experiment, config, chips)
    if not sweeping:
        return Plan(searching, warnings)
    if experiment.adaptive is None:
        return Plan([*searching, *plan_standards(config, standards), *sweeping], warnings)
    plan = plan_adaptive(experiment, config, searching, standards, sweeping, is_guess=not any(findings.values()))
    return Plan(plan.steps, warnings + plan.warnings)


def _even_sweeps(
    experiment: ResonatorSettings, config: Config, chips: Mapping[str, Mapping[CalibrationKey, _Span]]
) -> tuple[dict[CalibrationKey, SweepConfig], list[Step]]:
    """Return the sweeps of the standards by calibration key, and the steps that measure the chips."""
    power_sweep, attenuator = experiment.power_sweep, config.bench.vna.attenuator
    readout = Readout.of(config)
    settings_db = source_ranges(config, readout.sweep.changed(source_attenuation_db=None), power_sweep.powers_dbm)

    def sweep_of(resonance: _Span, setting_db: float | None, power_dbm: float, averages: int) -> SweepConfig:
        return _Span(resonance.centre_hz, resonance.width_hz * power_sweep.linewidths).sweep(
            readout.sweep,
            points=power_sweep.points,
            power_dbm=power_dbm,
            if_bandwidth_hz=power_sweep.if_bandwidth_hz,
            averages=min(averages, power_sweep.max_averages),
            source_attenuation_db=setting_db,
        )

    sweeping: list[Step] = []
    for device, own in chips.items():
        sweeping.append(Select(device))
        sweeping += [
            Measure(
                f"{name}_{power_dbm:g}dBm",
                "power",
                sweep=sweep_of(span, setting_db, power_dbm, power_sweep.averages(power_dbm)),
                calibration=replace(name, attenuation_db=setting_db) if readout.is_calibrated else None,
                resonator=str(name),
            )
            for power_dbm, setting_db in settings_db.items()
            for name, span in own.items()
        ]

    if attenuator is None or not readout.is_calibrated:
        return {}, sweeping
    # The standards take the most power that each range gives, but never more than the chip is given.
    tops_dbm = {
        db: min(attenuator.highest_level_dbm - (db or 0), power_sweep.highest_dbm) for db in settings_db.values()
    }
    standards = {
        replace(name, attenuation_db=db): sweep_of(
            span, db, top_dbm, _STANDARD_AVERAGES * power_sweep.averages(top_dbm)
        )
        for db, top_dbm in tops_dbm.items()
        for own in chips.values()
        for name, span in own.items()
    }
    return standards, sweeping


def after_finding(plan: Plan, index: int, located: Locate, experiment: ResonatorSettings, config: Config) -> Plan:
    """Plan the present condition anew. Earlier ones stay, since they may have been recalibrated or cut short."""
    found_hz = {step.name: step.found_hz for step in (*plan.steps[:index], located) if isinstance(step, Locate)}

    def plan_at(prefix: str) -> Plan:
        own_hz = {name.removeprefix(prefix): found for name, found in found_hz.items() if name.startswith(prefix)}
        return plan_resonator(experiment, config, own_hz)

    fresh = over_conditions(config, plan_at)
    if config.series is None:
        return fresh
    reach = next(step for step in reversed(plan.steps[:index]) if isinstance(step, Reach))
    old, new = plan.span_of(reach), fresh.span_of(reach)
    return Plan([*plan.steps[: old.start], *fresh.steps[new], *plan.steps[old.stop :]], fresh.warnings)
