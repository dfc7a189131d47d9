"""The shipped example configurations."""

from pathlib import Path

from cryocal.disk import make_folder
from cryocal.errors import InputError


def example_text(name: str) -> str:
    package = Path(__file__).parents[1]
    in_wheel = package / "configs"
    folder = in_wheel if in_wheel.is_dir() else package.parent / "configs"
    examples = {path.stem: path for path in folder.glob("*.toml")}
    if name not in examples:
        raise InputError(f"There is no example called {name!r}. Choose from {', '.join(sorted(examples))}.")
    return examples[name].read_text(encoding="utf-8")


def write_example(name: str, file: Path) -> None:
    text = example_text(name)
    if file.exists():
        raise InputError(f"{file} exists already and is never overwritten. Choose another name.")
    make_folder(file.parent)
    with file.open("x", encoding="utf-8") as handle:
        handle.write(text)
