"""Apply the user's choices to the fits of one resonator."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from cryocal.config.choices import CHOICES_FILE, Choices, ResonatorRules, Rules
from cryocal.config.inputs import InputsConfig
from cryocal.config.load import parse_table, read_config_text, validate_section
from cryocal.errors import InputError
from cryocal.resonators.model import Model
from cryocal.resonators.power_sweep import Attenuation, PowerSweep
from cryocal.resonators.tls import TlsOptions
from cryocal.runs.stored import StoredRun
from cryocal.sweep import Sweep


def tls_options(rules: Rules) -> TlsOptions:
    """A range with both ends is the user's own verdict on the sweeps, so by default all in it are kept."""
    plain, held = TlsOptions(), rules.hold
    has_range = rules.lowest_power_dbm is not None and rules.highest_power_dbm is not None
    return TlsOptions(
        plain.lowest_power_dbm if rules.lowest_power_dbm is None else rules.lowest_power_dbm,
        plain.highest_power_dbm if rules.highest_power_dbm is None else rules.highest_power_dbm,
        rules.error_floor,
        has_range if rules.keep_flagged is None else rules.keep_flagged,
        held.n_c,
        held.beta,
        held.loss_other,
    )


def chosen_attenuation(rules: Rules, stated: Attenuation | None) -> Attenuation | None:
    """Return the attenuation of the choices. What they leave open stays as it was stated."""
    if rules.attenuation_db is not None:
        stated = Attenuation(rules.attenuation_db, stated.err_db if stated else 0.0)
    if stated is None or rules.attenuation_error_db is None:
        return stated
    return replace(stated, err_db=rules.attenuation_error_db)


def chosen_model(rules: Rules, model: Model) -> Model:
    return model if rules.sloping_background is None else replace(model, sloping_background=rules.sloping_background)


def with_options(rules: ResonatorRules, options: Mapping[str, Any]) -> ResonatorRules:
    """Return the rules with the keyword arguments of a refit."""
    if unknown := set(options) - {"sloping_background", "window_hz"}:
        raise InputError(f"A refit has no option {min(unknown)!r}. It takes sloping_background and window_hz.")
    if (window_hz := options.get("window_hz")) is not None and not (
        len(window_hz) == 2 and window_hz[0] < window_hz[1]
    ):
        raise InputError(f"window_hz must be a lower and a higher frequency in Hz, not {window_hz!r}.")
    return rules.model_copy(update=options)


def edited_inputs(run: StoredRun) -> tuple[InputsConfig | None, list[str]]:
    """Return `[bench.inputs]` as the run's config.toml has it now, and a warning if that has been edited."""
    stored, path = run.config.bench.inputs, run.folder.config_file
    if not path.exists():
        return stored, []
    try:
        bench = parse_table(read_config_text(path), str(path)).get("bench")
        table = bench.get("inputs") if isinstance(bench, dict) else None
        edited = None if table is None else validate_section(InputsConfig, table, f"[bench.inputs] of {path}")
    except InputError as error:
        return stored, [f"The attenuation is the one that the run began with, since {error}"]
    if edited is None or (stored is not None and _as_written(edited) == _as_written(stored)):
        return stored, []
    began = stored.text if stored else "none"
    if edited.attenuation_file or edited.attenuation_table or "attenuation_db" not in edited.model_fields_set:
        return stored, [
            f"[bench.inputs] in {path.name} was edited, but the results use the attenuation that the run began with, "
            f"{began}. Give the attenuation of each resonator in {CHOICES_FILE}."
        ]
    return edited, [
        f"The attenuation in {path.name} was edited, and the results use it: {edited.text}, where the run began with "
        f"{began}. An attenuation in {CHOICES_FILE} would replace both."
    ]


def _as_written(inputs: InputsConfig) -> object:
    return inputs.attenuation_file or inputs.curve or inputs.attenuation_db, inputs.attenuation_error_db


def chosen_names(run: StoredRun, choices: Choices, rules: Rules, names: list[str]) -> list[str]:
    """Return the sweeps that are not excluded. Those that are averaged with an excluded one go with it."""
    if not (rules.exclude or rules.exclude_powers_dbm):
        return names
    planned = {name: run.planned[name] for name in names}
    powers_dbm = {name: (step.sweep or run.config.experiment.sweep).power_dbm for name, step in planned.items()}
    excluded = {name for name in planned if choices.excludes(rules, name, powers_dbm[name])}
    whole_dbm = {powers_dbm[name] for name in names if name in excluded and planned[name].role == "power"}
    return [name for name in names if name not in excluded and powers_dbm[name] not in whole_dbm]


def in_window(sweep: Sweep, window_hz: list[float] | None) -> Sweep:
    """Blank the points outside the window. The frequencies stay, since the calibration needs them all."""
    if window_hz is None:
        return sweep
    inside = (sweep.frequency_hz >= window_hz[0]) & (sweep.frequency_hz <= window_hz[1])
    return replace(sweep, s=np.where(inside[:, None, None], sweep.s, np.nan))


def without_blank_notes(sweep: PowerSweep) -> PowerSweep:
    """Remove the warnings about the points that `in_window` has blanked."""
    points = [
        replace(each, fit=replace(each.fit, warnings=[text for text in each.fit.warnings if "not finite" not in text]))
        for each in sweep.points
    ]
    return replace(sweep, points=points)
