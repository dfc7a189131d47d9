"""Rules of style that ruff cannot check."""

import ast
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
SOURCES = ("cryocal", "drivers/cryocal_drivers")


def is_sequence(node):
    is_text = isinstance(node, ast.Constant) and isinstance(node.value, str | bytes)
    return is_text or isinstance(node, ast.JoinedStr | ast.List | ast.Tuple | ast.ListComp)


def is_condition(node):
    if isinstance(node, ast.Call):
        name = getattr(node.func, "id", None) or getattr(node.func, "attr", None)
        return name in ("bool", "any", "all", "isinstance")
    if isinstance(node, ast.UnaryOp):
        return isinstance(node.op, ast.Not)
    return isinstance(node, ast.Compare | ast.BoolOp)


def lines_multiplying_by_a_condition(source):
    return [
        node.lineno
        for node in ast.walk(ast.parse(source))
        if isinstance(node, ast.BinOp)
        and isinstance(node.op, ast.Mult)
        and any(is_sequence(a) and is_condition(b) for a, b in ((node.left, node.right), (node.right, node.left)))
    ]


@pytest.mark.parametrize(
    "source", ['"s" * (n > 1)', 'f"{x}" * bool(x)', "[x] * (not y)", "(a and b) * [x]", '"s" * any(xs)']
)
def test_multiplying_by_a_condition_is_found(source):
    assert lines_multiplying_by_a_condition(source) == [1]


@pytest.mark.parametrize("source", ['"-" * width', "[0] * len(xs)", "values * (values > 0)"])
def test_repetition_and_masking_are_allowed(source):
    assert lines_multiplying_by_a_condition(source) == []


@pytest.mark.slow
def test_no_text_or_list_is_multiplied_by_a_condition():
    paths = [path for folder in SOURCES for path in (ROOT / folder).rglob("*.py")]
    assert paths
    found = [
        f"{path.relative_to(ROOT)}:{line}"
        for path in paths
        for line in lines_multiplying_by_a_condition(path.read_text(encoding="utf-8"))
    ]
    assert not found, f"Write these with `if`: {', '.join(found)}"
