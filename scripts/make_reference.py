"""Write the references of commands, configuration and Python, and the JSON Schema, from the code.

With --check, write nothing, and fail if a file is out of date.
"""

import json
import sys
from pathlib import Path

from cryocal.app.configuration import schema_of
from cryocal.config.examples import SCHEMA_FILE
from manual.commands import commands_page
from manual.configuration import configuration_page
from manual.python import python_page

ROOT = Path(__file__).resolve().parents[1]


def generated() -> dict[str, str]:
    """Return the text of each file, by its path in the repository."""
    schema = schema_of(["cavity", "resonator", "sweeps"])
    return {
        f"configs/{SCHEMA_FILE}": json.dumps(schema, indent=1) + "\n",
        "docs/reference/configuration.md": configuration_page(schema),
        "docs/reference/commands.md": commands_page(),
        "docs/reference/python.md": python_page(),
    }


if __name__ == "__main__":
    stale = {
        name: text
        for name, text in generated().items()
        if not (ROOT / name).exists() or (ROOT / name).read_text("utf-8") != text
    }
    if "--check" in sys.argv and stale:
        sys.exit(f"Out of date: {', '.join(stale)}. Run `python scripts/make_reference.py`.")
    for name, text in stale.items():
        (ROOT / name).write_text(text, "utf-8", newline="\n")
        print(f"Wrote {name}.")
