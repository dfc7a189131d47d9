"""The shipped example configurations. An example's other files lie in the folder NAME-kit beside it."""

import os
from pathlib import Path

from cryocal.disk import make_folder
from cryocal.errors import InputError

SCHEMA_FILE = "cryocal.schema.json"
"""Each example names it in its first line, where editors look for a schema."""

BENCHES = {
    "An analyser alone": {
        "sweeps": "plain sweeps of any device",
        "feedline": "hanger resonators in S21: Qi against photon number",
    },
    "One switch, with short, open and load": {"reflection": "a resonator in reflection"},
    "Two switches, with thru, reflect and lines": {"devices": "a filter and an attenuator, corrected"},
    "Two switches and HEMTs in a dilution fridge": {
        "resonator": "two chips of hangers, calibrated",
        "resonator-quick": "the same with one chip and fewer powers",
        "cooldown": "waits for the fridge, then steps through temperatures",
        "pitten": "a form to fill in for a real bench, after Pitten et al.",
    },
    "Two switches and a cavity with a perturber": {
        "cavity": "a chaotic cavity at 72 angles",
        "cavity-quick": "the same with 12 angles and fewer points",
        "yeh-anlage": "a form to fill in for a real bench, after Yeh and Anlage",
    },
}
"""What each example is for, under the bench that it suits."""


def example_list() -> str:
    lines = []
    for bench, examples in BENCHES.items():
        lines += [f"{bench}:", *(f"  {name:<17}{purpose}" for name, purpose in examples.items())]
    return "\n".join(lines)


def examples_folder() -> Path:
    package = Path(__file__).parents[1]
    in_wheel = package / "configs"
    return in_wheel if in_wheel.is_dir() else package.parent / "configs"


def example_text(name: str) -> str:
    examples = {path.stem: path for path in examples_folder().glob("*.toml")}
    if name not in examples:
        raise InputError(f"There is no example called {name!r}. Choose from {', '.join(sorted(examples))}.")
    return examples[name].read_text(encoding="utf-8")


def write_example(name: str, file: Path, analyser: str | None = None) -> list[str]:
    """Write an example, and any files that it names beside it. Returns notes on what another analyser changed."""
    text, notes = example_text(name), list[str]()
    if analyser is not None:
        from cryocal.config.analysers import with_analyser  # the configuration's classes are slow to import

        text, notes = with_analyser(text, analyser)
    if file.exists():
        raise InputError(f"{file} exists already and is never overwritten. Choose another name.")
    kit = examples_folder() / f"{name}-kit"
    copies = {file.parent / kit.name / source.name: source.read_bytes() for source in sorted(kit.glob("*"))}
    for target, content in copies.items():
        if target.exists() and target.read_bytes() != content:
            raise InputError(f"{target} exists already and is never overwritten. Choose another folder.")
    for target, content in copies.items():
        make_folder(target.parent)
        if not target.exists():
            target.write_bytes(content)
    make_folder(file.parent)
    schema = file.parent / SCHEMA_FILE
    if file.name != SCHEMA_FILE and not os.path.lexists(schema):
        schema.write_bytes((examples_folder() / SCHEMA_FILE).read_bytes())
    with file.open("x", encoding="utf-8") as handle:
        handle.write(text)
    return notes
