"""The reference of the configuration, written from its JSON Schema."""

import json
import re
from collections.abc import Iterator

from cryocal import units
from cryocal.config.instrument import InstrumentConfig
from cryocal.config.schema import Schema, descriptions
from manual.markdown import escaped, page, table

_INTRODUCTION = """
A configuration is a TOML file, and `cryocal init` writes [an example](../benches.md). `cryocal plan` checks it before
any instrument is touched. Unknown keys are mistakes. In messages, repeated tables count from 1:
`bench.standards.lines[2]` is `line_2`. Nothing that can do harm has a default, and the word `"ENTER"` in an example is
refused until you replace it.

`init` also writes `cryocal.schema.json`, unless it is there. With that, an editor that reads the line `#:schema`
completes keys and marks mistakes. After an upgrade, or to add a lab's own experiment, renew it with the output of
`cryocal schema`. The schema does not check the range of a quantity, or rules between keys.

Quantities are strings with a unit, such as `"3 GHz"`. The space and the letter case are free, unless the case would
make another unit (`mHz`, `MV`, `MW`). `µ` may stand for `u`, and a power may also be in W, mW, uW, nW, pW or fW.
"""
_SHARED = ("address", "baud", "options")
_NUMBER_LIMITS = {"minimum": "at least", "exclusiveMinimum": "above", "maximum": "at most"}


def configuration_page(schema: Schema) -> str:
    kinds = [(name, kind) for name, kind in vars(units).items() if isinstance(kind, units.Kind)]
    unit_rows = [(name.lower().replace("_", " "), ", ".join(kind.scales)) for name, kind in kinds]
    shared_rows = [(f"`{key}`", escaped(descriptions(InstrumentConfig)[key])) for key in _SHARED]
    experiment = _merged(schema["properties"]["experiment"])
    whole = schema | {"properties": schema["properties"] | {"experiment": experiment}}
    parts = [_INTRODUCTION, table(("Quantity", "Units"), unit_rows), "## Every instrument"]
    parts += ["Each table with a `driver` has these keys too.", table(("Key", "Meaning"), shared_rows)]
    return page("Configuration", [*parts, *_sections("", whole, "", {})])


def _merged(experiment: Schema) -> Schema:
    """Join the kinds of experiment into one table, in which each key says which kinds have it."""
    choices, properties = experiment["oneOf"], {}
    for choice in reversed(choices):
        for key, value in choice["properties"].items():
            having = [each["title"] for each in choices if key in each["properties"]]
            if key == "kind":
                properties[key] = value | {"enum": having}
            elif len(having) < len(choices):
                properties[key] = value | {"description": f"For {' and '.join(having)}. {value['description']}"}
            elif (first := properties.setdefault(key, value)).get("enum") != value.get("enum"):
                narrower = f"For {choice['title']}: {_values(value)}."
                properties[key] = first | {"description": f"{first['description']} {narrower}"}
    required = [key for choice in choices for key in choice["required"]]
    return {"description": experiment["description"], "properties": properties, "required": required}


def _sections(path: str, value: Schema, need: str, seen: dict[str, str]) -> Iterator[str]:
    is_list = value.get("type") == "array"
    inner = value["items"] if is_list else value
    heading = f"`[[{path}]]`" if is_list else f"`[{path}]`"
    yield f"## {heading if path else 'Top level'}"
    yield escaped(f"{need} {value.get('description', '')}")
    keys = {
        key: each
        for key, each in inner["properties"].items()
        if not ("driver" in inner["properties"] and key in _SHARED)
    }
    tables = {key: each for key, each in keys.items() if "properties" in each.get("items", each)}
    rows = [
        (f"`{key}`", _default(each, key in inner["required"]), _values(each), escaped(each["description"]))
        for key, each in keys.items()
        if key not in tables
    ]
    text = table(("Key", "Default", "Values", "Meaning"), rows)
    if rows:
        yield text if seen.setdefault(text, heading) == heading else f"Its keys are those of {seen[text]}."
    for key, each in tables.items():
        yield from _sections(
            f"{path}.{key}".lstrip("."), each, "Required." if key in inner["required"] else "Optional.", seen
        )


def _default(value: Schema, is_required: bool) -> str:
    if is_required or value.get("x-usually-required"):
        return "**required**"
    return f"`{json.dumps(value['default'], ensure_ascii=False)}`" if "default" in value else ""


def _values(value: Schema) -> str:
    if "enum" in value or ("examples" in value and "pattern" not in value):
        return ", ".join(f'`"{each}"`' for each in value.get("enum") or value["examples"])
    if value["type"] == "array":
        size = f" of up to {value['maxItems']:,}" if "maxItems" in value else ""
        return f"a list{size}: {_values(value['items'])}"
    if "examples" in value:
        return _shortened(value.get("x-range") or f'like `"{value["examples"][0]}"`')
    limits = [f"{words} {value[name]:,.10g}" for name, words in _NUMBER_LIMITS.items() if name in value]
    names = {"string": "text", "boolean": "true or false", "object": "table"}
    types: list[str] = value["type"] if isinstance(value["type"], list) else [value["type"]]
    return _shortened(", ".join([" or ".join(names.get(each, each) for each in types), *limits]))


def _shortened(limits: str) -> str:
    return re.sub(r"at least (.*), at most ", r"\1 to ", limits)
