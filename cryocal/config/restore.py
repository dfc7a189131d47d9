"""Rebuilding settings from the plain values that a run has stored."""

from collections.abc import Mapping
from typing import Any, TypeVar, get_args, get_origin

from cryocal.config.experiment import ExperimentSettings
from cryocal.config.root import Config
from cryocal.config.section import Section
from cryocal.config.stored_types import require_field_types

SectionT = TypeVar("SectionT", bound=Section)


def restore_config(stored: Mapping[str, Any], settings_type: type[ExperimentSettings]) -> Config:
    """Return the configuration of a stored run, whose experiment has the given settings class."""
    return restore(Config, stored).model_copy(update={"experiment": restore(settings_type, stored["experiment"])})


def restore_to_compare(stored: Mapping[str, Any], config: Config) -> Config:
    """Return the configuration of a stored run, to be compared with `config`, which may be of another kind."""
    is_same_kind = stored["experiment"]["kind"] == config.experiment.kind
    return restore_config(stored, type(config.experiment) if is_same_kind else ExperimentSettings)


def restore(section: type[SectionT], stored: Mapping[str, Any]) -> SectionT:
    """Rebuild one table. Keys that came with a later release take their defaults.

    Only the types are checked, so an old run opens even if today's rules would refuse its settings.
    A missing key or a wrong type raises `ValueError`.
    """
    fields = section.model_fields
    require_field_types(section, {name: value for name, value in stored.items() if name in fields})
    if missing := [name for name, field in fields.items() if name not in stored and field.is_required()]:
        raise ValueError(f"{missing[0]} is missing")
    values = {name: _restored(fields[name].annotation, value) for name, value in stored.items() if name in fields}
    return section.model_construct(**values)


def section_in(annotation: object) -> type[Section] | None:
    """Return the table class within a type such as `list[DeviceConfig] | None`."""
    if isinstance(annotation, type) and issubclass(annotation, Section):
        return annotation
    return next(filter(None, map(section_in, get_args(annotation))), None)


def _restored(annotation: object, value: Any) -> Any:
    if isinstance(value, list):
        if get_origin(annotation) is tuple:  # JSON has no tuples
            return _as_tuples(value)
        return [_restored(annotation, item) for item in value]
    if isinstance(value, dict) and (section := section_in(annotation)):
        if dict in map(get_origin, (annotation, *get_args(annotation))):
            return {key: restore(section, item) for key, item in value.items()}
        return restore(section, value)
    return value


def _as_tuples(value: Any) -> Any:
    return tuple(map(_as_tuples, value)) if isinstance(value, list) else value
