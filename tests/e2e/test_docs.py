"""The manual's examples work, each page by itself, and its reference is complete."""

import contextlib
import re
import shutil
import subprocess
import sys
import tomllib

import pytest
import tomlkit

from compat.manual import examples_in, run_example
from cryocal import InputError
from cryocal.app.configuration import parse_config
from support import ROOT, as_if_installed

PAGES = sorted((ROOT / "docs").rglob("*.md"))
# A page may use what the reader made on the first run, and nothing else from other pages.
FIRST_RUN = {
    "lab.toml": "cryocal init cavity-quick lab.toml",
    "runs/tonight": "cryocal run lab.toml --out runs/tonight",
    "raw/": "cryocal export runs/tonight --out raw",
    "corrected/": "cryocal export runs/tonight --out corrected --stage pseudo-open",
}


def pages_with(*languages):
    pages = {
        page.relative_to(ROOT).as_posix(): examples_in(page.read_text("utf-8"), *languages)
        for page in [ROOT / "README.md", *PAGES]
        if page.name != "tutorial.md"  # it has a test of its own
    }
    assert any(pages.values())
    return [pytest.param(examples, id=name) for name, examples in pages.items() if examples]


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    with contextlib.chdir(folder := tmp_path_factory.mktemp("first-run")):
        for command in FIRST_RUN.values():
            run_example("sh", command)
    return folder


@pytest.mark.slow
@pytest.mark.parametrize("examples", pages_with("sh", "python"))
def test_the_examples_of_a_page_run_in_a_folder_of_their_own(examples, tmp_path, monkeypatch, request):
    text = "".join(code for _, code in examples)
    for name in FIRST_RUN:
        is_made_here = re.search(rf"(--out|init \S+) {re.escape(name.rstrip('/'))}\s", text)
        if name in text and not is_made_here:
            source = request.getfixturevalue("first_run") / name
            (shutil.copytree if source.is_dir() else shutil.copy)(source, tmp_path / name)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("CRYOCAL_STATE_DIR", str(tmp_path / "state"))
    for example in examples:
        run_example(*example)


def laid_over(base, part, *, replace):
    """`base` with the keys of `part`. With `replace`, each table of values replaces the one in `base`."""
    merged = dict(base)
    for key, value in part.items():
        is_table = isinstance(value, dict) and isinstance(base.get(key), dict)
        is_replaced = replace and is_table and not all(isinstance(each, dict) for each in value.values())
        merged[key] = laid_over(base[key], value, replace=replace) if is_table and not is_replaced else value
    return merged


def refusals(code):
    """Why each shipped example refuses this part of a configuration. It is empty if one of them accepts it."""
    part, found = tomllib.loads(code), []
    if "project" in part:  # a package's pyproject.toml
        return []
    for role, table in part.get("bench", {}).items():
        if isinstance(table, dict) and "address" in table:  # a bench is simulated as a whole, or not at all
            table["address"] = f"TCPIP0::simulator::{role}::INSTR"
    if "hook" in part.get("series", {}):  # a simulated bench must say whether it runs the hook
        part = {"simulator": {"run_hook": False}} | part
    for example in sorted((ROOT / "configs").glob("*.toml")):
        if '"ENTER"' in example.read_text("utf-8"):  # a template that users must fill in
            continue
        for replace in (False, True):
            merged = laid_over(tomllib.loads(example.read_text("utf-8")), part, replace=replace)
            try:
                parse_config(tomlkit.dumps(merged), example.name)
            except InputError as error:
                found.append(str(error)[:400])
            else:
                return []
    return found


@pytest.mark.parametrize("examples", pages_with("toml"))
def test_the_toml_examples_of_a_page_fit_into_a_shipped_configuration(examples, tmp_path, monkeypatch):
    for project in ROOT.glob("examples/*/pyproject.toml"):
        as_if_installed(project.parent, tmp_path, monkeypatch)
    for _, code in examples:
        found = refusals(code)
        assert not found, "\n".join([code, *found])


@pytest.mark.parametrize("code", ['[experiment.adaptive]\nqi_eror = "1 %"', '[series]\nsetpoints = ["100 mV"]'])
def test_a_wrong_toml_example_is_noticed(code):
    assert refusals(code)


@pytest.mark.slow
def test_the_generated_references_and_the_schema_are_up_to_date():
    done = subprocess.run(
        [sys.executable, ROOT / "scripts/make_reference.py", "--check"], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr


def test_the_index_names_every_page():
    index = (ROOT / "docs/index.md").read_text("utf-8")
    names = [page.relative_to(ROOT / "docs").as_posix() for page in PAGES]
    assert [name for name in names if f"({name})" not in index] == ["index.md"]


def test_links_between_pages_lead_somewhere():
    for page in [*ROOT.glob("*.md"), *PAGES]:
        for target, anchor in re.findall(r"\]\(([\w./-]+\.md)#?([\w-]*)\)", page.read_text("utf-8")):
            headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text("utf-8"), re.MULTILINE)
            assert not anchor or anchor in [
                re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings
            ]
