"""Check that values read from JSON have the types that the code declares."""

import functools
from collections.abc import Callable, Mapping
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin, get_type_hints

from cryocal.config.section import Section

Check = Callable[[Any], bool]


def require_field_types(kind: type, values: Mapping[str, object]) -> None:
    """Raise `ValueError` if a value does not suit its field of a dataclass or table. Types unknown to JSON pass."""
    checks = _field_checks(kind)
    for name, value in values.items():
        if name not in checks or not checks[name](value):
            raise ValueError(f"{name} cannot be {repr(value)[:60]}")


@functools.cache
def _field_checks(kind: type) -> dict[str, Check]:
    if issubclass(kind, Section):
        return {name: _check_of(field.annotation) for name, field in kind.model_fields.items()}
    return {name: _check_of(annotation) for name, annotation in get_type_hints(kind).items()}


def _check_of(annotation: Any) -> Check:
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return _check_of(arguments[0])
    if origin is Literal:
        return arguments.__contains__
    if origin in (Union, UnionType):
        return functools.reduce(_either, map(_check_of, arguments))
    if origin is tuple and Ellipsis not in arguments:
        parts = [_check_of(each) for each in arguments]
        return lambda value: (
            isinstance(value, list | tuple)
            and len(value) == len(parts)
            and all(check(each) for check, each in zip(parts, value, strict=True))
        )
    if origin in (list, tuple) and arguments:
        item = _check_of(arguments[0])
        return lambda value: isinstance(value, list | tuple) and all(map(item, value))
    if origin is dict and arguments:
        member = _check_of(arguments[1])
        return lambda value: isinstance(value, dict) and all(map(member, value.values()))
    if annotation is float:
        return lambda value: isinstance(value, float | int)
    if annotation is int:
        return lambda value: isinstance(value, int) or (isinstance(value, float) and value.is_integer())
    if annotation is bool:
        return (False, True).__contains__
    if annotation in (str, NoneType):
        return lambda value: isinstance(value, annotation)
    if isinstance(annotation, type) and issubclass(annotation, Section):
        return lambda value: isinstance(value, dict | Section)
    return lambda value: True


def _either(first: Check, second: Check) -> Check:
    return lambda value: first(value) or second(value)
