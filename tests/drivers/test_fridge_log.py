import os
from datetime import UTC, datetime

import pytest

from cryocal_drivers.errors import InstrumentError
from cryocal_drivers.fridge_log import FridgeLog

NOW_S = datetime(2026, 3, 4, 15, 7, 0, tzinfo=UTC).timestamp()


def read(folder, text, name="CH6 T [a].log", encoding="utf-8", age_s=30, **options):
    (path := folder / name).write_bytes(text.encode(encoding))
    os.utime(path, (NOW_S - age_s, NOW_S - age_s))
    settings = {"column": None, "unit": "K", "max_age_s": 300, "utc": True} | options
    return FridgeLog(str(folder / "CH6 T [*].log"), now=lambda: NOW_S, **settings).temperature_k()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize(
    ("line", "options"),
    [
        (" 04-03-26,15:06:30,1.230000E-2", {}),
        ("2026-03-04T16:06:30.25+01:00\t0.0123", {}),
        ("2026-03-04T15:06:30Z, 12.3 mK", {}),
        ("04.03.2026 15:06;4,2;0,0123;", {"column": 2}),
        ('"3/4/2026 3:06:30 PM","12.3"', {"unit": "mK"}),
        ("2026/03/04 15:06:30   45.1 K   0.0123 K", {"column": 2}),
        ("2026-03-04 15:06:30,,0.0123", {"column": 2}),
        (f"{NOW_S - 30:.1f} 0.0123", {}),
    ],
)
def test_the_usual_layouts(line, options, encoding, tmp_path):
    text = "time, T (µK? no)\r\n" + "01-01-26,00:00:00,300\r\n" * 2000 + line + "\r\n\r\n"
    assert read(tmp_path, text, encoding=encoding, **options) == pytest.approx(0.0123)


@pytest.mark.parametrize("value", ["0.000000E+0", "-1", "NaN", "OVL", "", "9.91e37", "0.01 C"])
def test_an_invalid_value_is_unknown_and_no_earlier_one_stands_in(value, tmp_path):
    assert read(tmp_path, f"04-03-26,15:05:30,1,0.01\n04-03-26,15:06:30,1,{value},\n", column=2) is None


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("04-03-26,14:06:30,0.01\n", "3630 s old"),
        ("04-03-26,16:06:30,0.01\n", "in the future"),
        ("04-03-26,15:06:30,0.01,4.2\n", "log.column"),
        ("0.01\n", "does not begin with a date"),
        ("", "no line"),
    ],
)
def test_what_is_stale_or_unclear_is_never_a_number(text, words, tmp_path):
    with pytest.raises(InstrumentError, match=words):
        read(tmp_path, text)


def test_a_line_in_the_writing_is_passed_over(tmp_path):
    text = "04-03-26,15:06:00,1.2E-2\n04-03-26,15:07:00,1.3"
    assert read(tmp_path, text, age_s=0) == 0.012
    assert read(tmp_path, text + "E-2", age_s=10) == 0.013


def test_the_newest_file_with_a_reading_counts(tmp_path):
    read(tmp_path, "04-03-26,15:05:00,0.5\n", "CH6 T [z].log", age_s=100)
    assert read(tmp_path, "04-03-26,15:06:00,0.2\n", "CH6 T [b].log", age_s=60) == 0.2
    assert read(tmp_path, "", "CH6 T [c].log", age_s=1) == 0.2
