"""The shipped example configurations. An example's other files lie in the folder NAME-kit beside it."""

from pathlib import Path

from cryocal.disk import make_folder
from cryocal.errors import InputError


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
    with file.open("x", encoding="utf-8") as handle:
        handle.write(text)
    return notes
