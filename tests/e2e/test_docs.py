import re
import shlex
from typing import get_args

from cryocal.config.instrument import InstrumentConfig
from cryocal.config.root import Config
from cryocal.config.section import Section, key_of
from support import ROOT, cli

PAGES = sorted((ROOT / "docs").glob("*.md"), key=lambda page: page.name != "first-run.md")


def test_the_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = "".join(page.read_text("utf-8") for page in PAGES)
    examples = re.findall(r"```(sh|python)\n(.*?)```", text, re.DOTALL)
    assert len(examples) >= 8
    for language, code in examples:
        if language == "python":
            exec(code, {})
        else:
            for line in code.replace("\\\n", " ").splitlines():
                cli(*shlex.split(line.removeprefix("cryocal ")))


def test_every_configuration_key_is_documented_under_its_table():
    sections = (ROOT / "docs/configuration.md").read_text("utf-8").split("\n## ")

    def check(section, table):
        (text,) = (part for part in sections if re.search(rf"\[{table}\]" if table else "^Top", part.split("\n")[0]))
        for name, field in section.model_fields.items():
            kinds = (*get_args(field.annotation), field.annotation)
            if inner := [kind for kind in kinds if isinstance(kind, type) and issubclass(kind, Section)]:
                for kind in inner:
                    check(kind, f"{table}.{name}".lstrip("."))
            elif name not in InstrumentConfig.model_fields or not issubclass(section, InstrumentConfig):
                assert f"`{key_of(name)}`" in text, f"{table}.{name}"

    check(Config, "")


def test_links_between_pages_lead_somewhere():
    for page in [ROOT / "README.md", *PAGES]:
        for target, anchor in re.findall(r"\]\(([\w/-]+\.md)#?([\w-]*)\)", page.read_text("utf-8")):
            headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text("utf-8"), re.MULTILINE)
            assert not anchor or anchor in [
                re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings
            ]
