"""What the commands print by default is short, and hides no warning."""

import json
import os
import re
import subprocess

import pytest

from cryocal.cli.layout import Unbroken, show_columns, show_first_warnings, show_table
from cryocal.units import with_interval
from support import COMMAND, cli


@pytest.mark.slow
def test_the_resonator_demo_is_short_and_gives_each_qi_at_one_photon(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    done = cli("demo", "resonator-quick", width=100)
    lines = done.output.splitlines()
    assert len(lines) <= 25
    assert max(map(len, lines)) <= 100

    (summary_file,) = tmp_path.glob("runs/*/results/summary.json")
    resonators = json.loads(summary_file.read_text("utf-8"))["resonators"]
    assert len(resonators) == 3
    for each in resonators:
        (line,) = (line for line in lines if line.startswith(f"chip_a, {each['fr_hz'] / 1e9:.6g} GHz"))
        assert with_interval(each["qi_one_photon"], each["qi_one_photon_err"]) in line
    assert "With care: the calibration is unverified" in done.stdout

    progress = [line for line in lines if " left" in line]
    assert 1 <= len(progress) <= 3
    assert all(re.search(r"\d+ min.* of fridge time left", line) for line in progress)
    cli("init", "resonator-quick", "lab.toml")
    (count,) = re.findall(r"Steps +(about \d+); the count may change", cli("plan", "lab.toml").stdout)
    assert f"{count} steps; the count may change" in " ".join(done.stderr.split())


def test_warnings_are_grouped_and_the_rest_are_counted(capsys):
    alike = [f"file_{number}.csv: The SNR is only {number}." for number in range(20)]
    others = [f"The {word} is wrong." for word in ("thru", "line", "load", "short", "open", "delay")]
    show_first_warnings(alike + others, verbose=False, also_in="the report")
    lines = capsys.readouterr().err.splitlines()
    assert lines[:2] == [f"Warning: {alike[0]} (19 more like this.)", f"Warning: {others[0]}"]
    assert lines[5:] == ["Warning: 21 more are not shown. --verbose lists them all, and so does the report."]
    show_first_warnings(alike + others, verbose=True)
    assert len(capsys.readouterr().err.splitlines()) == 26


def test_text_and_tables_fit_the_width_but_a_path_stays_whole(capsys):
    show_table({"Text": "word " * 60})
    show_columns([{"Name": "first"} | {f"Column {number}": str(number) * 30 for number in range(7)}])
    printed = capsys.readouterr().out
    assert max(map(len, printed.splitlines())) <= 100
    assert (printed.count("word"), printed.count("first")) == (60, 4)
    assert all(str(number) * 30 in printed for number in range(7))
    show_table({"Report": Unbroken(path := "my folder/" * 15)})
    assert path in capsys.readouterr().out


@pytest.mark.slow
def test_a_closed_pipe_is_no_error_and_does_not_stop_a_run(tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    try:
        run = subprocess.run([*COMMAND, "demo", "sweeps", "--out", tmp_path / "run"], stdout=writer, stderr=writer)
        status = subprocess.run([*COMMAND, "status", tmp_path / "run"], stdout=writer, stderr=subprocess.PIPE)
    finally:
        os.close(writer)
    assert (run.returncode, status.returncode, status.stderr) == (0, 0, b"")
    assert cli("status", tmp_path / "run").stdout.startswith("complete")


def test_each_part_of_a_wide_table_tells_its_rows_apart(capsys):
    show_columns([{"File": "chip.csv", "fr": fr, "Qi": 60 * "1", "Qc": 60 * "2"} for fr in ("5 GHz", "6 GHz")])
    assert capsys.readouterr().out.splitlines()[-1].split() == ["chip.csv", "6", "GHz", 60 * "2"]
