"""The JSON Schema of a configuration as users type it. Descriptions are the docstrings of the fields.

It checks keys, types, units and plain ranges. What depends on several keys is left to `cryocal plan`.
"""

import ast
import functools
import inspect
import itertools
import textwrap
from collections.abc import Iterable, Mapping
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BeforeValidator, WithJsonSchema
from pydantic.fields import FieldInfo

from cryocal import units
from cryocal.config.drivers import SHIPPED
from cryocal.config.root import Config
from cryocal.config.section import Section, key_of

Schema = dict[str, Any]

_TYPES = {bool: "boolean", int: "integer", float: "number", str: "string"}
_BOUNDS = {"ge": "minimum", "gt": "exclusiveMinimum", "le": "maximum", "lt": "exclusiveMaximum"}
_BOUNDS_IN_WORDS = {"ge": "at least", "gt": "above", "le": "at most", "lt": "below"}


def configuration_schema(kinds: Mapping[str, type[Section]]) -> Schema:
    """Return the schema, given the class of the `[experiment]` table for each kind."""
    schema = _table(Config)
    choices = []
    for kind, settings in kinds.items():
        table = _table(settings)
        table["properties"]["kind"]["enum"] = [kind]
        choices.append({"title": kind} | table)
    schema["properties"]["experiment"] = {"description": descriptions(Config)["experiment"], "oneOf": choices}
    for role, drivers in SHIPPED.items():
        schema["properties"]["bench"]["properties"][role]["properties"]["driver"]["examples"] = list(drivers)
    return {"$schema": "http://json-schema.org/draft-07/schema#", "title": "A cryocal configuration"} | schema


@functools.cache
def descriptions(section: type) -> dict[str, str]:
    """Return the docstring of each field that has one.

    Pydantic could collect them, but it would then parse the source at every start of the program.
    """
    found: dict[str, str] = {}
    for base in reversed(section.__mro__):
        if not issubclass(base, Section):
            continue
        try:
            body = ast.parse(textwrap.dedent(inspect.getsource(base))).body[0]
        except (OSError, TypeError):  # a lab's class that has no source file
            continue
        for pair in itertools.pairwise(ast.iter_child_nodes(body)):
            match pair:
                case ast.AnnAssign(target=ast.Name(id=name)), ast.Expr(value=ast.Constant(value=str(text))):
                    found[name] = " ".join(text.split())
    return found


def _table(section: type[Section]) -> Schema:
    properties, required = {}, []
    for name, field in section.model_fields.items():
        value = _value(field.annotation, field.metadata, None if field.default_factory else field.default)
        if name in descriptions(section):
            value = {"description": descriptions(section)[name]} | value
        properties[key_of(name)] = value
        if field.is_required():
            required.append(key_of(name))
    schema = {"type": "object", "properties": properties, "required": required, "additionalProperties": False}
    for path in section.sometimes_filled_in:
        *parents, key = path.split(".")
        table: Schema = schema
        for parent in parents:
            table = table["properties"][parent]
        table["required"].remove(key)
        table["properties"][key]["x-usually-required"] = True
    return schema


def _value(annotation: Any, rules: Iterable[Any], default: object = None) -> Schema:
    """Return the schema of one value. `rules` are its validators and constraints."""
    origin, arguments = get_origin(annotation), [each for each in get_args(annotation) if each is not NoneType]
    rules = [inner for rule in rules for inner in (rule.metadata if isinstance(rule, FieldInfo) else [rule])]
    if origin is Annotated:
        return _value(arguments[0], [*arguments[1:], *rules], default)
    if origin in (Union, UnionType) and len(arguments) == 1:
        return _value(arguments[0], rules, default)
    if kind := _quantity_kind(rules):
        return _quantity(kind, rules, default)
    stated = next((rule.json_schema for rule in rules if isinstance(rule, WithJsonSchema)), None)
    schema = dict(stated) if stated else _plain_value(annotation, arguments, rules)
    values = default if isinstance(default, list | tuple) else [default]
    if default != "" and all(type(value) in _TYPES for value in values):
        schema["default"] = list(default) if isinstance(default, tuple) else default
    return schema


def _plain_value(annotation: Any, arguments: list[Any], rules: list[Any]) -> Schema:
    origin = get_origin(annotation)
    if origin is Literal:
        return {"enum": arguments}
    if origin is list:
        items = _value(arguments[0], [])
        sizes = _limits(rules, {"min_length": "minItems", "max_length": "maxItems"})
        if "properties" in items and any(isinstance(rule, BeforeValidator) for rule in rules):
            # As with the definition of a standard, a text or one table may stand for the list.
            one = items | {"type": ["string", "object"]}
            return items | {"type": ["string", "object", "array"], "items": one} | sizes
        return {"type": "array", "items": items} | sizes
    if origin is dict:
        return {"type": "object", "additionalProperties": _value(arguments[1], [])}
    if origin is None and isinstance(annotation, type) and issubclass(annotation, Section):
        return _table(annotation)
    if annotation in _TYPES and not any(isinstance(rule, BeforeValidator) for rule in rules):
        return {"type": _TYPES[annotation]} | _limits(rules, _BOUNDS)
    return {}


def _limits(rules: list[Any], names: Mapping[str, str]) -> Schema:
    pairs = ((name, getattr(rule, attribute, None)) for attribute, name in names.items() for rule in rules)
    return {name: limit for name, limit in pairs if limit is not None}


def _quantity_kind(rules: list[Any]) -> units.Kind | None:
    for rule in rules:
        if isinstance(rule, BeforeValidator) and isinstance(rule.func, functools.partial):
            return rule.func.keywords.get("kind")
    return None


def _quantity(kind: units.Kind, rules: list[Any], default: object) -> Schema:
    schema: Schema = {"type": "string", "pattern": units.pattern(kind), "examples": [kind.example]}
    if limits := _limits(rules, _BOUNDS_IN_WORDS):
        schema["x-range"] = ", ".join(f"{words} {units.quantity_text(limit, kind)}" for words, limit in limits.items())
    if isinstance(default, float):
        schema["default"] = units.quantity_text(default, kind)
    return schema
