"""The reference of the Python interface, written from signatures and docstrings."""

import ast
import dataclasses
import inspect
import itertools
import re
import textwrap
from collections.abc import Iterator
from typing import Any

import cryocal
from cryocal import plugin
from cryocal.app.notebook import Bench
from cryocal.calibration.result import Correction
from cryocal.resonators.power_sweep import PowerSweep
from cryocal.resonators.result import ResonatorFit
from cryocal.resonators.tls import Tls
from cryocal.runs.stored import StoredRun
from cryocal.studies.api import Study
from manual.markdown import escaped, page, table

_INTRODUCTION = """
These names are public, and so are the members of results that this manual shows. Other modules are internal.
A number without a unit has the unit in its name. [A calibrated run](../first-run.md) and
[the tutorial](../tutorial.md) have examples.
"""
_RESULTS: dict[type, str] = {
    StoredRun: "stages status is_simulated lost_sweep_names sweep s network uncertainty calibration_of",
    Bench: "",
    Study: "",
    Correction: "method unreliable_bands_hz apply uncertainty summary",
    ResonatorFit: "",
    PowerSweep: "fr_hz points tls hanger_tls warnings notes qi_one_photon qi_one_photon_err summary",
    Tls: "ok f_delta_0 f_delta_0_err n_c n_c_err beta beta_err q_other q_other_err warnings "
    "qi_one_photon qi_one_photon_err",
}
"""The members to show of each class. An empty text means all but `_INTERNAL`."""
_INTERNAL = ("alternative", "estimate", "noting")
_WIDTH = 88


def python_page() -> str:
    parts = [_INTRODUCTION, "## Functions"]
    public = {name: getattr(cryocal, name) for name in cryocal.__all__ if name != "__version__"}
    for name, found in public.items():
        if not isinstance(found, type):
            parts += [f"### `cryocal.{name}`", *_function(_source(found))]
    parts.append("## Results")
    for result in _RESULTS:
        parts += [f"### `{result.__name__}`", *_class(result)]
    errors = [(f"`cryocal.{name}`", _summary(found)) for name, found in public.items() if isinstance(found, type)]
    parts += ["## Errors", table(("Class", "Meaning"), errors), "## For a lab's own experiment"]
    classes = {name: found for name in plugin.__all__ if inspect.isclass(found := getattr(plugin, name))}
    rows = [(f"`{name}`", _summary(found)) for name, found in classes.items() if found.__module__.startswith("cryocal")]
    others = ", ".join(f"`{name}`" for name in plugin.__all__ if f"`{name}`" not in dict(rows))
    parts += [f"`cryocal.plugin` has {others}, and these classes.", table(("Class", "Meaning"), rows)]
    return page("Python", [*parts, "### `Experiment`", *_class(plugin.Experiment)])


def _source(found: Any) -> Any:
    return ast.parse(textwrap.dedent(inspect.getsource(found))).body[0]


def _summary(found: type) -> str:
    return escaped((ast.get_docstring(_source(found)) or "").split("\n")[0])


def _docstring(node: Any) -> str:
    """Return a docstring in which the lines `name: meaning` are a list."""
    text = re.sub(r"(?m)^([a-z]\w*(?:, \w+)*): ", r"- `\1`: ", escaped(ast.get_docstring(node) or ""))
    return re.sub(r"(?m)^([^- \n].*\n)(?=- )", r"\1\n", text, count=1) if "\n\n- " not in text else text


def _function(node: ast.FunctionDef) -> list[str]:
    """The signature is taken from the source, which reads the same in every version of Python."""
    arguments = re.sub(r"^self(, )?", "", ast.unparse(node.args))
    returns = f" -> {ast.unparse(node.returns)}" if node.returns else ""
    signature = f"{node.name}({arguments}){returns}"
    if len(signature) > _WIDTH:
        signature = f"{node.name}(\n    " + re.sub(r", (?=\*|\w+:)", ",\n    ", arguments) + f",\n){returns}"
    return [f"```py\n{signature}\n```", _docstring(node)]


def _class(found: type) -> Iterator[str]:
    node = _source(found)
    yield _docstring(node)
    rows, methods = [], []
    for member, following in itertools.pairwise([*node.body, None]):
        if isinstance(member, ast.AnnAssign) and dataclasses.is_dataclass(found):
            text = ast.literal_eval(following.value) if isinstance(following, ast.Expr) else ""
            rows.append((ast.unparse(member.target), text))
        elif isinstance(member, ast.FunctionDef):
            if any("property" in ast.unparse(each) for each in member.decorator_list):
                rows.append((member.name, ast.get_docstring(member) or ""))
            elif _is_public(found, member.name, ast.get_docstring(member) or ""):
                methods.append(member)
    rows = [(name, text) for name, text in rows if _is_public(found, name, text)]
    if plain := [f"`{name}`" for name, text in rows if not text]:
        yield f"It has {', '.join(plain)}."
    if described := [(f"`{name}`", escaped(" ".join(text.split()))) for name, text in rows if text]:
        yield table(("Attribute", "Meaning"), described)
    for method in methods:
        yield from _function(method)


def _is_public(owner: type, name: str, docstring: str) -> bool:
    if listed := _RESULTS.get(owner):
        return name in listed.split()
    return not name.startswith("_") and name not in _INTERNAL and "Internal" not in docstring
