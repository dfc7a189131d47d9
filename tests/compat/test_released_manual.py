"""The examples of the released manual still run, and what they make has the keys and members that it had."""

import contextlib

import pytest

from compat import surface
from compat.compare import broken_calls, differences, released
from compat.manual import examples_in, run_example

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Later examples use the files of earlier ones, so all of them run here, once."""
    examples = examples_in((surface.RELEASED / "manual.md").read_text("utf-8"), "sh", "python")
    assert len(examples) > 20
    with contextlib.chdir(path := tmp_path_factory.mktemp("manual")):
        for example in examples:
            run_example(*example)
    return path


def test_the_examples_run_and_every_command_keeps_its_json_keys(folder):
    with contextlib.chdir(folder):
        assert differences(released("keys"), surface.json_keys(), shapes=True) == []


def test_a_new_run_folder_keeps_its_files_keys_datasets_and_columns(folder):
    old = released("layouts")
    assert differences(old, {name: surface.layout(folder / "runs" / name) for name in old}, shapes=True) == []


def test_results_keep_the_members_that_the_manual_shows(folder):
    problems = []
    with contextlib.chdir(folder), surface.results() as results:
        for kind, members in released("members").items():
            for name, old in members.items():
                if not hasattr(results[kind], name):
                    problems.append(f"{kind} has lost {name}")
                elif old is not None:
                    problems += broken_calls(old, surface.member(results[kind], name), f"{kind}: {name}")
    assert problems == []
