"""Write the snapshots that tests/compat compares with. Run it with the release's code on the path, and no later code.

    PYTHONPATH=RELEASE:RELEASE/drivers python scripts/pin_release.py RELEASE

RELEASE is a checkout of the release. The snapshots are replaced, so run it only when there is a new release.
"""

import contextlib
import importlib
import inspect
import json
import os
import re
import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any

import cryocal

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
surface, manual = importlib.import_module("compat.surface"), importlib.import_module("compat.manual")


def save(name: str, value: object) -> None:
    rounded = json.loads(json.dumps(value), parse_float=lambda text: float(f"{float(text):.12g}"))
    (surface.RELEASED / f"{name}.json").write_text(as_lines(rounded) + "\n", "utf-8")


def as_lines(value: Any, indent: str = "") -> str:
    """JSON with one line for each value that is short enough."""
    text, inner = json.dumps(value, ensure_ascii=False), indent + " "
    if len(text) < 600 or not isinstance(value, dict | list):
        return text
    if isinstance(value, list):
        return "[\n" + ",\n".join(inner + as_lines(each, inner) for each in value) + "]"
    return "{\n" + ",\n".join(f"{inner}{json.dumps(key)}: {as_lines(value[key], inner)}" for key in value) + "}"


def importable_names() -> dict[str, object]:
    """Each public name, with its signature and its base classes or fields."""
    names = [f"cryocal:{name}" for name in cryocal.__all__]
    for short in ("protocols", "plugin", "conformance"):
        module = importlib.import_module(f"cryocal_drivers.{short}")
        own = [name for name, each in vars(module).items() if getattr(each, "__module__", "") == module.__name__]
        for name in getattr(module, "__all__", own):
            if not name.startswith("_"):
                methods = inspect.getmembers(getattr(module, name), inspect.isfunction)
                names.append(f"{module.__name__}:{name}")
                names += [f"{module.__name__}:{name}.{method}" for method, _ in methods if method[0] != "_"]
    return {name: surface.describe(name) for name in names}


def shown_members(owner: object, words: set[str]) -> dict[str, object]:
    """The members that the manual names, but for those that call themselves internal."""
    found = {}
    for name in sorted(words.intersection(dir(owner))):
        if "Internal" not in (getattr(type(owner), name, None).__doc__ or ""):
            found[name] = surface.member(owner, name)
    return found


def main(release: Path, scratch: Path) -> None:
    if release not in Path(cryocal.__file__).resolve().parents:
        sys.exit(f"cryocal comes from {cryocal.__file__}. Put {release} on PYTHONPATH.")
    os.environ["CRYOCAL_STATE_DIR"] = str(scratch / "state")
    pages = sorted(release.glob("docs/*.md"), key=lambda page: (page.name != "first-run.md", page.name))
    text = "".join(page.read_text("utf-8") for page in pages)
    examples = manual.examples_in(text, "sh", "python")
    blocks = "".join(f"\n```{language}\n{code}```\n" for language, code in examples)
    (surface.RELEASED / "manual.md").write_text(f"# The examples of the released manual\n{blocks}", "utf-8")
    for config in release.glob("configs/*.toml"):
        if '"ENTER"' not in config.read_text("utf-8"):  # templates are kept as filled in for the simulator
            shutil.copy(config, surface.RELEASED / "configs")
    configs = sorted(surface.RELEASED.glob("configs/*.toml"))

    save("flags", surface.flags())
    save("names", importable_names())
    save("plans", {config.stem: surface.plan(config, scratch / config.stem) for config in configs})
    save("numbers", {name: surface.numbers(name, scratch) for name in surface.STORED_RUNS})
    (scratch / "manual").mkdir()
    with contextlib.chdir(scratch / "manual"):
        for example in examples:
            manual.run_example(*example)
        save("keys", surface.json_keys())
        layouts = {run.name: surface.layout(run) for run in sorted(Path("runs").iterdir())}
        save("layouts", {name: first_of_each_kind(layout) for name, layout in layouts.items()})
        prose = re.sub(r"```.*?```", "", text, flags=re.DOTALL)
        words = set(re.findall(r"\b[a-z]\w*", " ".join(re.findall(r"`([^`]+)`", prose))))
        words.update(re.findall(r"\.([a-z]\w*)", blocks))
        words -= {"condition", "fits", "reference", "terms"}  # the manual has them as keys, and not as members
        with surface.results() as results:
            save("members", {kind: shown_members(owner, words) for kind, owner in results.items()})


def first_of_each_kind(layout: dict[str, object]) -> dict[str, object]:
    """Files whose names differ only in their numbers are alike."""
    first = {re.sub(r"\d+", "", name): name for name in reversed(layout)}
    return {name: each for name, each in layout.items() if name in first.values()}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(sys.argv[1]).resolve(), Path(temporary))
