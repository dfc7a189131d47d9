"""A long plan or journal has a quicker parser, which must read each line as that of a short one does."""

import json
import random

from cryocal.store.json_lines import line_parser

ENTRY = {"event": "step", "step": 10**30, "name": "α \udcff", "x": [0.1, -0.0, 4599943286.123456, 1e-320, None, True]}


def outcome(parse, line):
    try:
        return repr(parse(line))
    except (ValueError, RecursionError):
        return "damaged"


def test_both_parsers_agree_on_whole_and_damaged_lines():
    rng, short, long = random.Random(0), line_parser(0), line_parser(10**9)
    whole = [json.dumps(each).encode() + b"\n" for each in (ENTRY, ENTRY | {"name": "a"})]
    lines = [*whole, b"\xef\xbb\xbf" + whole[1], b"[NaN, -Infinity, 1e999]\r\n", b"", b"[" * 5000, b'{"a": 1, "a": 2}']
    for line in rng.choices(whole, k=3000):
        at = rng.randrange(len(line))
        lines += [line[:at], line[:at] + bytes([rng.randrange(256)]) + line[at + 1 :]]
    assert short is not long
    assert long(whole[0]) == ENTRY
    assert [outcome(long, line) for line in lines] == [outcome(short, line) for line in lines]
