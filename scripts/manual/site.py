"""Hooks for MkDocs: the menu, links that leave the manual, and tables that wrap."""

import re
from pathlib import Path
from typing import Any

_FIRST = ("index.md", "tutorial.md", "benches.md", "first-run.md")
_FOLDERS = {"how-to": "How to", "methods": "Methods", "reference": "Reference", "development": "Development"}
_STYLE = """<style>
.rst-content table.docutils td { white-space: normal }
.rst-content table.docutils { overflow-x: auto }
</style>"""


def on_config(config: Any) -> None:
    """List the pages of each folder in the order in which the index names them."""
    docs = Path(config.docs_dir)
    index = (docs / "index.md").read_text("utf-8")

    def pages(pattern: str) -> list[str]:
        names = [path.relative_to(docs).as_posix() for path in docs.glob(pattern)]
        return sorted(names, key=lambda name: index.find(f"({name})"))

    folders = [{title: pages(f"{folder}/*.md")} for folder, title in _FOLDERS.items()]
    config.nav = [*_FIRST, *(name for name in pages("*.md") if name not in _FIRST), *folders]


def on_page_markdown(markdown: str, page: Any, config: Any, **_: Any) -> str:
    """Name a file of the repository that the site lacks, in place of a link. A link to no file stays, and fails."""
    docs, folder = Path(config.docs_dir).resolve(), Path(page.file.abs_src_path).parent

    def as_text(link: re.Match[str]) -> str:
        target = (folder / link[2]).resolve()
        if target.is_relative_to(docs) or not target.exists():
            return link[0]
        return f"{link[1]} (`{target.relative_to(docs.parent).as_posix()}`)"

    return re.sub(r"\[([^\[\]]+)\]\((\.\./[^)#]+)[^)]*\)", as_text, markdown)


def on_post_page(output: str, **_: Any) -> str:
    return output.replace("</head>", f"{_STYLE}</head>", 1)
