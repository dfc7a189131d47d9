"""The manual's examples work, each page by itself, and its reference is complete."""

import contextlib
import re
import shutil
import tomllib

import pytest
import tomlkit

from compat.manual import examples_in, run_example
from cryocal import InputError
from cryocal.app.configuration import parse_config
from cryocal.config.instrument import InstrumentConfig
from cryocal.config.restore import section_in
from cryocal.config.root import Config
from cryocal.config.section import key_of
from cryocal.experiments.registry import experiment_class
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


def test_every_configuration_key_is_documented_under_its_table():
    sections = (ROOT / "docs/configuration.md").read_text("utf-8").split("\n## ")

    def check(section, table):
        (text,) = (part for part in sections if re.search(rf"\[{table}\]" if table else "^Top", part.split("\n")[0]))
        for name, field in section.model_fields.items():
            if inner := section_in(field.annotation):
                check(inner, f"{table}.{name}".lstrip("."))
            elif name not in InstrumentConfig.model_fields or not issubclass(section, InstrumentConfig):
                assert f"`{key_of(name)}`" in text, f"{table}.{name}"

    check(Config, "")
    for kind in ("sweeps", "cavity", "resonator"):
        check(experiment_class(kind).Settings, "experiment")


def test_links_between_pages_lead_somewhere():
    for page in [ROOT / "README.md", *PAGES]:
        for target, anchor in re.findall(r"\]\(([\w./-]+\.md)#?([\w-]*)\)", page.read_text("utf-8")):
            headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text("utf-8"), re.MULTILINE)
            assert not anchor or anchor in [
                re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings
            ]
