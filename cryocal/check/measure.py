"""Measure a standard again, and compare it with its sweep in the calibration."""

import dataclasses
from collections.abc import Mapping, Set
from dataclasses import dataclass

import numpy as np

from cryocal.arrays import Complexes
from cryocal.bench.apparatus import Apparatus
from cryocal.bench.restoring import connected_path
from cryocal.calibration.drift import drift_of
from cryocal.calibration.grids import require_same_grid
from cryocal.check.result import Check, Comparison
from cryocal.config.experiment import SweepConfig
from cryocal.config.root import Config
from cryocal.errors import BenchError, TransientFault, explain
from cryocal.plans.checking import check_steps
from cryocal.plans.keys import CalibrationKey
from cryocal.plans.steps import Measure, Select
from cryocal.runs.references import StoredCalibration, calibrations_in
from cryocal.runs.vetting import data_doubt
from cryocal.store.checks import keep_check
from cryocal.store.folder import RunFolder
from cryocal.sweep import Sweep, SweepInfo, trace_of


@dataclass(frozen=True)
class Probe:
    """What to measure for one band at one power level."""

    sweep: SweepConfig
    """The sweep with which a calibration would be measured now."""
    references: list[StoredCalibration]
    """The calibrations on that grid, the best first. The first one in the attenuator's range is used."""


def check_in_run(bench: Apparatus, folder: RunFolder, config: Config, keys: Set[CalibrationKey]) -> Check:
    """Check a run's own calibrations, and keep the check in its folder. Restores nothing, and can be repeated."""
    references, problems = calibrations_in(folder, config, keys)
    if not keys or len(references) < len(keys):
        raise BenchError(" ".join(["A check needs standards that are all measured.", *problems]))
    check, sweeps = measure_check(bench, config, {each.key: Probe(each.sweep, [each]) for each in references})
    keep(check, folder, sweeps)
    return check


def measure_check(
    bench: Apparatus, config: Config, probes: Mapping[CalibrationKey, Probe]
) -> tuple[Check, dict[str, Sweep]]:
    """Measure a check. Bad data raises `TransientFault`. If a switch did not move, the next move is a reset."""
    reference, pulses = next(iter(probes.values())).references[0], bench.pulses
    simulated = reference.info.simulated
    has_noise = _has_noise(reference)
    sweeps: dict[str, Sweep] = {}
    last, attenuations_db = None, [probe.references[0].info.attenuator_db for probe in probes.values()]
    for step in check_steps(config, {name: probe.sweep for name, probe in probes.items()}, connected_path(bench)):
        if isinstance(step, Select):
            bench.select(step.path)
        elif isinstance(step, Measure) and step.sweep:
            sweep = bench.take(step.sweep, attenuator_db=attenuations_db[len(sweeps) // 2 % len(probes)])
            if (doubt := data_doubt(sweep, last if has_noise else None)) and not doubt.bearable:
                bench.forget_setup(switches=False)
                bench.rf_off()
                raise TransientFault(doubt.text)
            labels = {"name": step.name, "role": step.role, "calibration": None, "simulated": simulated}
            sweeps[step.name] = last = dataclasses.replace(sweep, metadata=labels | sweep.metadata)
    bench.rf_off()
    taken, in_turn = list(sweeps.values()), list(probes.values())
    comparisons = [
        _compare(in_turn[index % len(in_turn)], pair, config.check.limit)
        for index, pair in enumerate(zip(taken[::2], taken[1::2], strict=True))
    ]
    check = Check(comparisons, config.check.limit, simulated, bench.pulses - pulses)
    if check.doubts_switches:
        bench.forget_setup(switches=True)
    return check, sweeps


def keep(check: Check, folder: RunFolder, sweeps: Mapping[str, Sweep]) -> None:
    """Store the check. A failure is only a warning, because the verdict has cost pulses and is still valid."""
    try:
        check.folder = keep_check(folder, check.findings(), sweeps)
    except (OSError, ValueError) as error:
        check.warnings.append(f"The check could not be kept. {explain(error)}")


def _compare(probe: Probe, pair: tuple[Sweep, Sweep], limit: float) -> Comparison:
    now = pair[0].info
    in_range = (each for each in probe.references if each.attenuation_db == now.settings.source_attenuation_db)
    reference = next(in_range, probe.references[0])
    then, correction = reference.standard(now.path), reference.correction
    shared = slice(None, None, max((len(then.frequency_hz) - 1) // (len(pair[0].frequency_hz) - 1), 1))
    require_same_grid("the check", pair[0].frequency_hz, "the calibration", frequency_hz := then.frequency_hz[shared])
    corrected = []
    for s in (then.s[shared], pair[0].s, pair[1].s):
        whole = then.s.copy()
        whole[shared] = s
        corrected.append(_as_two_port(correction.correct(then.frequency_hz, whole)[shared], correction.parameters))
    usable = correction.reliable[shared] & np.isfinite(corrected).all(axis=(0, 2, 3))
    drift = None
    if usable.any():
        before, first, second = (s[usable] for s in corrected)
        drift = drift_of(
            frequency_hz[usable],
            before,
            (first, second),
            noise_ratio=_noise_share(then.info, reference.sweep) / _noise_share(now, probe.sweep),
            reflects=bool(np.abs(before[:, 0, 0]).mean() > np.abs(before[:, 1, 0]).mean()),
            limit=limit,
        )
        drift = dataclasses.replace(drift, parameters=correction.parameters)
    then_db = then.info.settings.source_attenuation_db
    attenuations_db = (
        reference.attenuation_db if then_db is None else then_db,
        now.settings.source_attenuation_db or 0.0,
    )
    return Comparison(now.path, reference.key, drift, float(usable.mean()), then.info, now, attenuations_db)


def _has_noise(reference: StoredCalibration) -> bool:
    """Identical sweeps mean a frozen analyser only if the data has noise, which S21 of a reflecting standard shows."""
    config = reference.config
    if config.method.is_two_port:
        reflecting = next(each for each in config.standards if each.role in ("reflect", "one_port"))
        return bool(reference.standard(reflecting.name).s[:, 1, 0].any())
    return config.simulator.noise or not reference.info.simulated


def _as_two_port(s: Complexes, parameters: tuple[str, ...]) -> Complexes:
    """Drift is judged on two-ports, so a single trace stands for a symmetric one."""
    if len(parameters) > 1:
        return s
    return trace_of(s, parameters[0])[:, None, None] * (np.eye(2) if parameters == ("S11",) else 1 - np.eye(2))


def _noise_share(info: SweepInfo, requested: SweepConfig) -> float:
    """Return noise power over signal power, up to a factor that belongs to the bench."""
    bandwidth_hz = info.settings.if_bandwidth_hz or requested.if_bandwidth_hz
    averages = info.settings.averages or requested.averages
    return float(bandwidth_hz / averages / 10 ** (info.settings.power_dbm / 10))
