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


BLUEFORS = "CH6 T 26-03-04.log"


def lines(values, every_s=10, last_s=NOW_S - 5):
    """In the layout of a Bluefors log, with the last value at `last_s`."""
    times = (datetime.fromtimestamp(last_s - every_s * back, UTC) for back in reversed(range(len(values))))
    return "".join(f" {time:%d-%m-%y,%H:%M:%S},{value}\r\n" for time, value in zip(times, values, strict=True))


def read_files(folder, texts, now_s=NOW_S):
    for age_s, (name, text) in enumerate(reversed(texts.items()), 5):
        (folder / name).write_bytes(text.encode())
        os.utime(folder / name, (now_s - age_s, now_s - age_s))
    return FridgeLog(str(folder / "CH6 T *.log"), None, "K", 300, utc=True, now=lambda: now_s).temperature_k()


@pytest.mark.parametrize(
    ("name", "values", "every_s"),
    [
        (BLUEFORS, ["7.040000E-3"] + ["7.032000E-3"] * 49, 10),
        (BLUEFORS, ["1.020050e+02"] * 9, 60),
        (BLUEFORS, ["0.007032"] * 600, 1),
        ("CH6 T other.log", ["7.032000E-3"] * 361, 10),
    ],
)
def test_a_frozen_value_is_not_a_temperature(name, values, every_s, tmp_path):
    with pytest.raises(InstrumentError, match=r"has repeated .* K in every digit.*below the sensor's curve"):
        read_files(tmp_path, {name: lines(values, every_s)})


@pytest.mark.parametrize(
    ("name", "values", "every_s"),
    [
        (BLUEFORS, ["7.033000E-3"] + ["7.032000E-3"] * 40, 10),
        (BLUEFORS, ["7.032000E-3"] * 361 + ["7.033000E-3"], 10),
        (BLUEFORS, ["7.032000E-3"] * 3, 280),
        ("CH6 T coarse.log", ["4.200"] * 361, 10),
    ],
)
def test_a_steady_fridge_is_not_taken_for_a_frozen_one(name, values, every_s, tmp_path):
    assert read_files(tmp_path, {name: lines(values, every_s)}) == float(values[-1])


def test_a_value_stays_frozen_across_midnight(tmp_path):
    midnight_s = datetime(2026, 3, 5, tzinfo=UTC).timestamp()
    texts = {
        BLUEFORS: lines(["7.032000E-3"] * 100, last_s=midnight_s - 5),
        "CH6 T 26-03-05.log": lines(["7.032000E-3"] * 2, last_s=midnight_s + 15),
    }
    with pytest.raises(InstrumentError, match="has repeated"):
        read_files(tmp_path, texts, midnight_s + 20)


@pytest.mark.parametrize("before_s", [0, 60])
def test_an_error_for_the_channel_makes_its_value_unknown(before_s, tmp_path):
    errors = lines(["Ch6,T. OVER", "Ch5,T. OVER"], every_s=0, last_s=NOW_S - 5 - before_s)
    with pytest.raises(InstrumentError, match=r"Errors 26-03-04.log reports 'T. OVER' for channel 6.*sensor's curve"):
        read_files(tmp_path, {"Errors 26-03-04.log": errors, BLUEFORS: lines(["1.020050E+2"])})


@pytest.mark.parametrize(
    "errors", [lines(["Ch6,T. OVER"], last_s=NOW_S - 200), lines(["Ch5,T. OVER", "Ch16,T. OVER"]), "", "1 ?\n"]
)
def test_old_errors_and_those_of_other_channels_do_not_count(errors, tmp_path):
    assert read_files(tmp_path, {"Errors 26-03-04.log": errors, BLUEFORS: lines(["1.2E-2"])}) == 0.012


def test_a_cut_line_of_a_bluefors_log_is_never_read(tmp_path):
    assert read_files(tmp_path, {BLUEFORS: lines(["1.010000E-2", "1.020050E-2"])[:-5]}) == 0.0101
