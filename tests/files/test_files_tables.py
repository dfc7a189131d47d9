"""Tables and CITIfiles, against the numbers that they were written from."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cryocal import InputError
from cryocal.cli.file_flags import read_options
from cryocal.files import cells, pairs
from cryocal.files.reader import NoData, read_measurement

F = 5.2e9 + 500.0 * np.arange(101)


def hanger(seed=0, depth=0.6, noise=0.003, gain=-0.097 + 0.024j, delay_rad=0.3, points=101):
    x = np.linspace(-1, 1, points)
    scatter = noise * np.random.default_rng(seed).standard_normal(2 * points).view(complex)
    return gain * np.exp(-1j * delay_rad * x) * (1 - depth * np.exp(0.2j) / (1 + 12j * x) + scatter)


def columns_of(z, f=F):
    phase = np.angle(z)
    return {
        **{"Hz": f, "kHz": f / 1e3, "MHz": f / 1e6, "GHz": f / 1e9, "n": np.arange(len(f)), "set": 0 * f - 30},
        **{"re": z.real, "im": z.imag, "lin": np.abs(z), "db": 20 * np.log10(np.abs(z))},
        **{"deg": np.degrees(phase), "rad": phase, "360": np.degrees(phase) % 360},
        **{"udeg": np.degrees(np.unwrap(phase)), "urad": np.unwrap(phase)},
    }


Z = hanger()


def rows(names="Hz db deg", delimiter=",", z=Z, f=F):
    columns = columns_of(z, f)
    return "".join(
        delimiter.join(map(repr, row)) + "\n" for row in zip(*(columns[n].tolist() for n in names.split()), strict=True)
    )


def read(tmp_path, content, **flags):
    (tmp_path / "a.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_measurement(tmp_path / "a.csv", read_options(**flags))


def assert_is(found, z=Z, f=F):
    np.testing.assert_allclose(found.frequency_hz, f, rtol=1e-14)
    np.testing.assert_allclose(found.trace("S21"), z, rtol=1e-9)


def each_line(text, change):
    return "".join(change(line) + "\n" for line in text.splitlines())


FORMS = {
    "semicolons": rows(delimiter=";").replace(".", ","),
    "tabs and decimal commas": rows(delimiter="\t").replace(".", ","),
    "spaces and decimal commas": rows(delimiter="  ").replace(".", ","),
    "quoted decimal commas": each_line(rows(delimiter=";").replace(".", ","), lambda a: f'"{a}"'.replace(";", '","')),
    "grouped digits": "".join(f'"{f:,.0f}",{line}\n' for f, line in zip(F, rows("db deg").split(), strict=True)),
    "padded": each_line(rows(delimiter=" ,  "), lambda line: f"  {line} ,,"),
    "empty rows": ",,\n\n" + each_line(rows(), lambda line: line + "\n,,") + "\n\n",
    "titles": "Power sweep at 5 GHz,,\nPoints,101,\nPower,-30,dBm\n2024\n\n" + rows() + "Saved by Zoë\n",
    "comments": "# a, b, c\n% 1 2 3\n" + each_line(rows(), lambda line: line + " # checked\n! 4 5 6"),
    "title like a header": "Resonator 5 GHz,-30 dBm,10 mK\nPhase and magnitude vs frequency\n" + rows("Hz re im"),
    "unit in a remark": "# Frequencies in kHz\n" + rows("kHz db deg"),
    "listed columns": "# Column 1: f (kHz)\n# Column 2: imag\n# Column 3: real\n" + rows("kHz im re"),
    "complex cells": "f,S21\n" + "".join(f"{f},{z}\n" for f, z in zip(F, Z, strict=True)),
    "numpy complex": "".join(f" ({f}+0j)  {z}\n" for f, z in zip(F, Z, strict=True)),
    "letters": "freq,s21i,s21r\n" + rows("Hz im re"),
    "lock-in": "freq,Y,X\n" + rows("Hz im re"),
    "joined words": "freq,imagPart,realPart\n" + rows("Hz im re"),
    "settings above": "start,stop,points\n5.2e9,5.3e9,101\n\nfreq,db,deg\n" + rows(),
    "pandas": ",0,1,2\n" + rows("n Hz db deg"),
    "pandas without index": "0,1,2\n" + rows(),
    "R": '"freq" "im" "re"\n' + rows("n Hz im re", " "),
    "setting": rows("set Hz db deg"),
    "times": each_line(rows(), lambda line: f"2024-01-02 10:11:12,{line},ok"),
    "descending": rows(z=Z[::-1], f=F[::-1]),
    "descending with index": rows("n GHz re im", z=Z[::-1], f=F[::-1]),
    "shuffled": "".join(np.random.default_rng(0).permutation(rows("db deg Hz").splitlines(keepends=True))),
    "twice": 2 * ("freq,db,deg\n" + rows()),
    "utf-16": ("Frequenz [Hz]\tBetrag [dB]\tPhase [°]\r\n" + rows(delimiter="\t")).encode("utf-16"),
    "cp1252": ("5 µm gap\r\nf (MHz);φ;|S21|\r\n".replace("φ", "Phase (°)") + rows("MHz deg lin", ";")).encode("cp1252"),
    "minus signs": rows().replace("-", "−").encode("utf-8-sig"),
    "numpy": "# freq_GHz imag real\n" + rows("GHz im re", " "),
    "names with spaces": "Frequency kHz S21 imag S21 real\n" + rows("kHz im re", " "),
    "units in brackets": "Phase (rad) Freq (kHz) Mag (dB)\n" + rows("rad kHz db", " "),
    "units below": "Frequency,Phase,Magnitude\nkHz,deg,dB\n" + rows("kHz deg db"),
    "I and Q": "index,freqMHz,Q,I\n" + rows("n MHz im re"),
    "both forms": "f,Power (dBm),ReS21,ImS21,S21_dB,S21_phase\n" + rows("Hz set re im db deg"),
    "power beside magnitude": "power_dBm,f,mag,phase\n" + rows("set Hz db urad"),
    "unknown names": "x,y1,y2\n" + rows(),
    "one name twice": "Frequency,S21,S21\n" + rows(),
    "brackets": "freq,dB(S(2,1)),phase(S(2,1))\n" + rows(),
    "Rohde & Schwarz": "# Version 1.00\n#\nfreq[Hz];re:Trc1_S21;im:Trc1_S21;re:Mem2[Trc1]_S21;im:Mem2[Trc1]_S21;\n"
    + each_line(rows("Hz re im im re", ";"), lambda line: line + ";"),
    "Keysight": "!CSV A.01.01\n\nBEGIN CH1_DATA\nFreq(Hz),S11(REAL),S11(IMAG)\n"
    + rows("Hz im re")
    + "END\n\nBEGIN CH2_DATA\nFreq(Hz),S21 Log Mag(dB),S21 Phase(°)\n"
    + rows()
    + "END\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_each_way_of_saving_gives_the_same_trace(tmp_path, form):
    assert_is(read(tmp_path, FORMS[form]))


@pytest.mark.parametrize("pair", ["db deg", "db rad", "db 360", "db udeg", "lin deg", "lin urad"])
def test_columns_in_any_order_without_a_header(tmp_path, pair):
    for order, unit in zip(itertools.permutations(["f", *pair.split()]), ["Hz", "MHz", "GHz"] * 2, strict=True):
        assert_is(read(tmp_path, rows(" ".join(order).replace("f", unit))))


def test_what_was_inferred_is_said_and_what_was_stated_is_not(tmp_path):
    first, second = read(tmp_path, rows("GHz rad lin")).notes
    assert "phase in radians and linear magnitude" in first
    assert "GHz" in second
    assert read(tmp_path, "GHz,rad,lin\n" + rows("GHz rad lin")).notes == []


def test_a_header_that_the_data_contradict_is_pointed_out(tmp_path):
    assert (
        "look like magnitude in dB and phase in radians" in read(tmp_path, "Hz,db,deg\n" + rows("Hz db rad")).notes[0]
    )
    assert "reach only 5.2" in read(tmp_path, "Hz,db,deg\n" + rows("GHz db deg")).notes[0]
    assert_is(read(tmp_path, "Hz,db,deg\n" + rows("GHz db deg"), frequency_unit="GHz"))


@pytest.mark.slow
def test_noisy_and_shallow_resonances_are_read_rightly_or_refused(tmp_path):
    rng, right, f = np.random.default_rng(5), 0, 5.2e9 + 500.0 * np.arange(301)
    for seed in range(80):
        depth = 10 ** rng.uniform(-1.5, -0.05)
        gain = 10 ** rng.uniform(-2, 0) * np.exp(1j * rng.choice([0, rng.uniform(-3, 3)]))
        z = hanger(seed, depth, depth * 10 ** rng.uniform(-2.5, -0.7), gain, delay_rad=0, points=301)
        try:
            found = read(tmp_path, rows(f"Hz {['db deg', 'db rad', 'lin deg', 're im', 'deg db'][seed % 5]}", z=z, f=f))
        except InputError as error:
            message = str(error)
        else:
            assert_is(found, z, f)
            right += 1
            continue
        assert "--number-format" in message
    assert right >= 72


@pytest.mark.parametrize(
    ("content", "message", "flags"),
    [
        (rows("kHz db deg"), "--frequency-unit", {"frequency_unit": "khz"}),
        ("GHz,db,deg\n" + rows(), "cannot be.*--frequency-unit", {"frequency_unit": "Hz"}),
        (rows("Hz re im db deg"), "--columns", {"columns": "freq,skip,skip,dB,deg"}),
        ("f,re,im,re,im\n" + rows("Hz re im im re"), "--columns", {"columns": "f,S21:re,S21:im,S11:re,S11:im"}),
        (rows() + rows(z=2 * Z), "several sweeps.*--repeats", {"repeats": "first"}),
        (rows(z=0.5 * Z) + rows(z=1.5 * Z), "--repeats", {"repeats": "mean"}),
        (rows(z=2 * Z) + rows(), "--repeats", {"repeats": "last"}),
    ],
    ids=range(7),
)
def test_the_flag_that_a_refusal_names_settles_it(tmp_path, content, message, flags):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)
    assert_is(read(tmp_path, content, **flags))


def test_flags_override_what_would_be_inferred(tmp_path):
    assert_is(read(tmp_path, rows("GHz db deg"), frequency_unit="MHz"), f=F / 1e3)
    assert_is(read(tmp_path, "f,re,im\n" + rows("Hz im re"), columns="Hz,im,re"))
    stated = read(tmp_path, "Hz,db,deg\n" + rows(), number_format="ri")
    assert_is(stated)
    assert "only --columns overrides" in stated.notes[0]
    short = rows("Hz lin rad", z=Z[:3], f=F[:3])
    with pytest.raises(InputError, match="too few"):
        read(tmp_path, short)
    assert_is(read(tmp_path, short, number_format="ma", phase_unit="rad"), Z[:3], F[:3])


def test_repeats_of_one_sweep_are_averaged(tmp_path):
    again = hanger(seed=1)
    found = read(tmp_path, rows() + rows(z=again[::-1], f=F[::-1]))
    assert_is(found, (Z + again) / 2)
    assert "Averaged" in found.notes[-1]


def with_line(number, line):
    lines = rows().splitlines(keepends=True)
    return "".join([*lines[: number - 1], line + "\n", *lines[number:]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (with_line(1, "5.2e9,oops,3"), "line 1: 'oops' is not a number"),
        (with_line(1, "5.2e9,3"), "line 1: expected 3 columns"),
        (rows() + "5.3e9,,3\n" * 20 + "5.4e9,-20,3\n", "column 2 is empty"),
        (with_line(40, "5.2e9,-20,5,3"), "line 40: expected 3 columns, found 4"),
        (with_line(40, "sweep aborted"), "line 40"),
        (with_line(40, "#REF!,-20,3"), "line 40: '#REF!'"),
        (with_line(40, "-5,-20,3"), "line 40: -5 is not a frequency"),
        (with_line(101, "52000"), "line 101.*cut off"),
        (rows()[:-10], "line 101.*cut off"),
        ("BEGIN CH1_DATA\n" + rows().rstrip(), "line 102.*no END"),
        (rows() + "\0" * 100, "line 102.*zero bytes"),
        (rows("Hz db"), "Save the phase too"),
        (rows("n GHz db"), "like an index"),
        (each_line(rows(), lambda line: line + " deg"), "line 1: .*deg' is not a number"),
        (rows(delimiter=":"), "line 1: expected a frequency"),
        (
            "Frequency,Formatted Data,Formatted Data\n" + each_line(rows("Hz db"), lambda a: a + ",0"),
            "Save the phase too",
        ),
        ("f,Re Z11,Im Z11\n" + rows("Hz re im"), "Save S-parameters"),
        (rows(f=np.round(F, -4)), "too few digits"),
    ],
    ids=range(18),
)
def test_refusals_name_the_line_or_the_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


@pytest.mark.parametrize("content", ["", "Cooled on 3 May to 10 mK.\nAttenuation 70 dB, 20 at 4 K\n", b"\x89PNG\0\0"])
def test_a_stray_is_told_from_a_damaged_sweep(tmp_path, content):
    with pytest.raises(NoData):
        read(tmp_path, content)


def test_a_huge_file_is_refused_unread(tmp_path):
    with (tmp_path / "a.csv").open("wb") as file:
        file.truncate(1_000_000_001)
    with pytest.raises(InputError, match="larger than 1000 MB"):
        read_measurement(tmp_path / "a.csv")


CITI = "CITIFILE A.01.00\n#NA VERSION HP8510B\nNAME DATA\nVAR FREQ MAG 101\nDATA S[1,1] RI\nDATA S[2,1] {}\n{}"
SEGMENT = f"SEG_LIST_BEGIN\nSEG {F[0]} {F[-1]} 101\nSEG_LIST_END\n"
LIST = f"VAR_LIST_BEGIN\n{rows('Hz')}VAR_LIST_END\n"


def citi(form="RI", names="re im", grid=SEGMENT):
    return CITI.format(form, grid) + f"BEGIN\n{rows('im re')}END\nBEGIN\n{rows(names)}END\n"


@pytest.mark.parametrize("text", [citi(), citi("MAGANGLE", "lin deg", LIST), citi("DBANGLE", "db deg")], ids=range(3))
def test_citifiles(tmp_path, text):
    assert_is(read(tmp_path, text))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (citi()[:-4], "line 214.*cut off"),
        (citi().rpartition("BEGIN")[0], "line 112.*cut off"),
        (citi().replace(" 101\n", " 999999999\n"), "line 7.*announced"),
        (citi(grid=""), "no frequencies"),
    ],
    ids=range(4),
)
def test_damaged_citifiles(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


@pytest.mark.slow
@settings(max_examples=150)
@given(
    text=st.sampled_from([citi(), rows(), FORMS["Keysight"], FORMS["semicolons"], FORMS["units below"]]),
    at=st.one_of(st.integers(0, 150), st.integers(0, 5000)),
    cut=st.sampled_from([0, 1, 3, 40, 10_000]),
    insert=st.one_of(st.text(max_size=4), st.sampled_from(["e308", "nan", "inf", '"', "\n", ",", "\nEND\n", "-"])),
)
def test_damaged_text_is_read_or_refused_but_never_crashes(tmp_path_factory, text, at, cut, insert):
    try:
        found = read(tmp_path_factory.getbasetemp(), text[:at] + insert + text[at + cut :])
        trace = found.trace("S21")
    except InputError:
        return
    assert trace.shape == found.frequency_hz.shape
    assert (np.diff(found.frequency_hz) > 0).all()


@pytest.mark.slow
def test_the_quick_ways_read_what_the_general_ones_do(tmp_path, monkeypatch):
    def outcome(text):
        try:
            found = read(tmp_path, text)
        except InputError as error:
            return str(error)
        return found.frequency_hz.tolist(), found.trace().tolist(), found.notes

    rng, texts = np.random.default_rng(0), []
    for seed in range(60):
        gain = 10 ** rng.uniform(-3, 0.5) * np.exp(2j * np.pi * rng.random())
        z = hanger(seed, rng.uniform(0.05, 0.95), 10 ** rng.uniform(-3, -1), gain, rng.uniform(0, 6))
        names = rng.choice(["Hz db deg", "GHz db rad", "Hz lin deg", "Hz re im", "Hz lin urad", "Hz deg db"])
        texts.append(rng.choice(["", "# a title\n", "f x y\n"]) + rows(names, rng.choice(list(",;\t ")), z))
    quick = list(map(outcome, texts))
    assert all(cells._plain_block(text) for text in texts)
    monkeypatch.setattr(cells, "_plain_block", lambda text: None)
    monkeypatch.setattr(pairs, "_clear_winner", lambda *given: None)
    general = list(map(outcome, texts))
    assert [each for each in zip(quick, general, strict=True) if each[0] != each[1]] == []


def test_an_unwrapped_phase_in_front_of_the_level_is_not_taken_for_the_level(tmp_path):
    f = 5.2e9 + 500.0 * np.arange(401)
    z = 0.03 / (1 + 20j * np.linspace(-1, 1, 401)) + 3e-5 * np.random.default_rng(0).standard_normal(802).view(complex)
    table = np.c_[f, np.unwrap(np.angle(z)) - 10 * np.pi, 20 * np.log10(np.abs(z))]
    assert_is(read(tmp_path, "".join(",".join(map(repr, row)) + "\n" for row in table.tolist())), z, f)
