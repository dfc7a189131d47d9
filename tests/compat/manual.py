"""The examples in a page of the manual, and how to run them."""

import re
import shlex

from typer.testing import CliRunner

from cryocal.cli import app


def examples_in(text, *languages):
    """Pairs of language and code."""
    blocks = re.findall(r"^```(\w*)\n(.*?)^```", text, re.DOTALL | re.MULTILINE)
    return [(language, code) for language, code in blocks if language in languages]


def run_example(language, code):
    """Each line of a `sh` example is a cryocal command that must succeed."""
    if language == "python":
        exec(code, {})
        return
    for line in code.replace("\\\n", " ").splitlines():
        if words := shlex.split(line, comments=True):
            assert words[0] == "cryocal", line
            result = CliRunner().invoke(app, words[1:], catch_exceptions=False)
            assert result.exit_code == 0, f"{line}\n{result.output}"
