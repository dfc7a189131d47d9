"""Fetch the public measurements that some tests read. Needs git, and otherwise the standard library alone.

The list gives each file's repository, commit and checksum. The checksum is git's name for the content, so it also finds
the file in that commit, whatever it is called there. Only the listed files are downloaded.
"""

import argparse
import hashlib
import io
import json
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path
from typing import Any


class FetchError(Exception):
    pass


def checksum(content: bytes) -> str:
    return hashlib.sha1(b"blob %d\0" % len(content) + content).hexdigest()


def git(folder: str, *arguments: str, given: str = "") -> bytes:
    try:
        done = subprocess.run(["git", "-C", folder, *arguments], input=given.encode(), capture_output=True)
    except FileNotFoundError:
        raise FetchError("git is not installed.") from None
    if done.returncode:
        raise FetchError(done.stderr.decode(errors="replace").strip())
    return done.stdout


def read_files(clone: str, source: dict[str, Any], checksums: set[str]) -> dict[str, bytes]:
    """Return contents by their checksums, from the commit and from the zip archives that the source names in it."""
    present = {line.split()[2].decode() for line in git(clone, "ls-tree", "-r", source["commit"]).splitlines()}
    archives = [
        git(clone, "rev-parse", f"{source['commit']}:{path}").decode().strip() for path in source.get("archives", [])
    ]
    if not (needed := sorted({*(checksums & present), *archives})):
        return {}
    # One request for all; git would otherwise make one for each file.
    request = ["-c", "fetch.negotiationAlgorithm=noop", "fetch", "--no-tags", "--filter=blob:none", "--stdin", "origin"]
    git(clone, *request, given="".join(f"{each}\n" for each in needed))
    contents = {each: git(clone, "cat-file", "blob", each) for each in needed}
    for each in archives:
        with zipfile.ZipFile(io.BytesIO(contents[each])) as archive:
            contents |= {checksum(member): member for member in map(archive.read, archive.namelist())}
    return contents


def fetch(source: dict[str, Any], out: Path) -> int:
    """Write the files of one source that are missing, and return their number."""
    wanted = {}
    for name, expected in source["files"].items():
        if not (out / name).exists():
            wanted[name] = expected
        elif checksum((out / name).read_bytes()) != expected:
            raise FetchError(f"{out / name} has the wrong checksum. Delete it, and it is fetched again.")
    if not wanted:
        return 0
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as clone:
        git(clone, "clone", "--quiet", "--bare", "--filter=blob:none", "--", source["url"], ".")
        contents = read_files(clone, source, set(wanted.values()))
    if missing := [name for name, expected in wanted.items() if expected not in contents]:
        raise FetchError(f"Commit {source['commit']} has no file with the checksum of {', '.join(missing[:5])}.")
    for name, expected in wanted.items():
        (out / name).parent.mkdir(parents=True, exist_ok=True)
        (out / name).write_bytes(contents[expected])
    return len(wanted)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path, help="the folder to fill; set CRYOCAL_TEST_DATA to it")
    parser.add_argument("--list", type=Path, default=Path(__file__).with_name("test_data.json"), help="another list")
    arguments, status = parser.parse_args(), 0
    for source in json.loads(arguments.list.read_text("utf-8")):
        try:
            count = fetch(source, arguments.out)
        except (FetchError, OSError, zipfile.BadZipFile) as error:
            print(f"{source['url']}: {error}", file=sys.stderr)
            status = 1
        else:
            print(f"{source['url']}: {count} fetched. By {source['credit']}; licence: {source['licence']}.")
    return status


if __name__ == "__main__":
    sys.exit(main())
