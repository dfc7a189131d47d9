"""The script that fetches the test data, against a local repository."""

import json
import subprocess
import sys
import zipfile

import pytest

from support import ROOT, git


@pytest.fixture
def source(tmp_path):
    """A repository in which the wanted file has another name, and was changed by a later commit."""
    (remote := tmp_path / "remote").mkdir()
    git(remote, "init")
    git(remote, "config", "uploadpack.allowFilter", "true")
    git(remote, "config", "uploadpack.allowAnySHA1InWant", "true")
    with zipfile.ZipFile(remote / "sweeps.zip", "w") as archive:
        archive.writestr("sweeps/1.s1p", "packed")
    for content in (b"1 2\r\n", b"later"):
        (remote / "their name.s1p").write_bytes(content)
        git(remote, "add", ".")
        git(remote, "commit", "-m", "data")
    commit, blob = git(remote, "rev-parse", "HEAD~1", "HEAD~1:their name.s1p").split()
    return {"url": remote.as_uri(), "commit": commit[:7], "credit": "", "licence": "", "files": {"kit/a.s1p": blob}}


def fetch(source, folder):
    (folder / "list.json").write_text(json.dumps([source]))
    command = [sys.executable, ROOT / "scripts/fetch_test_data.py", folder / "data", "--list", folder / "list.json"]
    return subprocess.run(command, capture_output=True, text=True)


def test_a_file_is_fetched_once_from_its_commit_and_damage_is_reported(source, tmp_path):
    assert "1 fetched" in fetch(source, tmp_path).stdout
    file = tmp_path / "data/kit/a.s1p"
    assert file.read_bytes() == b"1 2\r\n"
    assert "0 fetched" in fetch(source, tmp_path).stdout
    file.write_bytes(b"edited")
    done = fetch(source, tmp_path)
    assert (done.returncode, file.read_bytes()) == (1, b"edited")
    assert "wrong checksum" in done.stderr


@pytest.mark.parametrize(
    ("commit", "cause"), [("HEAD", "no file with the checksum of kit/a.s1p"), ("0000000", "0000000")]
)
def test_another_commit_gives_nothing(source, tmp_path, commit, cause):
    done = fetch(source | {"commit": commit}, tmp_path)
    assert done.returncode == 1
    assert cause in done.stderr
    assert not (tmp_path / "data").exists()


def test_a_file_is_taken_from_an_archive(source, tmp_path):
    source["files"]["kit/b.s1p"] = git(tmp_path, "hash-object", "--stdin", given="packed").strip()
    assert "2 fetched" in fetch(source | {"archives": ["sweeps.zip"]}, tmp_path).stdout
    assert (tmp_path / "data/kit/b.s1p").read_bytes() == b"packed"


def test_the_list_matches_the_real_data(real_data):
    sources = json.loads((ROOT / "scripts/test_data.json").read_text("utf-8"))
    files = {name: checksum for each in sources for name, checksum in each["files"].items()}
    paths = "".join(f"{real_data / name}\n" for name in files)
    assert git(real_data, "hash-object", "--no-filters", "--stdin-paths", given=paths).split() == list(files.values())
