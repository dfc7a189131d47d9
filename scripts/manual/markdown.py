"""Small pieces of Markdown."""

import re
from collections.abc import Iterable, Sequence

NOTICE = "<!-- Generated from the code by scripts/make_reference.py. Do not edit. -->"


def escaped(text: str) -> str:
    """Keep the signs of a plain sentence from being read as markup. Code between backticks stays as it is."""
    parts = re.split(r"(`[^`]*`)", text)
    return "".join(
        part if part.startswith("`") else re.sub(r"([*])", r"\\\1", part).replace("<", "&lt;") for part in parts
    )


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(cell.replace("|", r"\|") for cell in line) + " |" for line in lines)


def page(title: str, parts: Iterable[str]) -> str:
    return "\n\n".join([f"# {title}", NOTICE, *(part.strip() for part in parts if part.strip())]) + "\n"
