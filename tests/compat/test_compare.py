"""The comparisons with the release can fail, and let additions through."""

import numpy as np
import pytest

from compat.compare import broken_calls, broken_flags, differences
from compat.surface import digest, shape, signature

OLD = {"qi": 1e6, "fr_hz": 5e9, "points": [{"ok": True}]}


@pytest.mark.parametrize(
    "change", [{"qi": 1.001e6}, {"qi": None}, {"fr_hz": 5e9 + 100}, {"points": []}, {"points": [{"good": True}]}]
)
def test_a_changed_value_is_found(change):
    assert len(differences(OLD, OLD | change, tolerance=1e-4)) == 1


def test_shapes_keep_keys_and_types_but_not_values():
    def found(change):
        return differences(shape(OLD), shape(OLD | change), shapes=True)

    assert found({"qi": 2, "fr_hz": None, "more": 1, "points": [{"ok": False}, {"new": 1}]}) == []
    assert found({"qi": "high"}) == ["/qi was 'number', and is 'text'"]
    assert found({"points": [{}]}) == ["/points/0/ok is gone"]


@pytest.mark.parametrize(
    ("new", "is_broken"),
    [
        (lambda a, b=1, c=2, *, d=3: None, False),
        (lambda a, b=2: None, True),
        (lambda a, c=2, b=1: None, True),
        (lambda a, *, b=1: None, True),
        (lambda a, b=1, *, c: None, True),
        (lambda renamed, b=1: None, True),
    ],
)
def test_signatures(new, is_broken):
    assert bool(broken_calls(signature(lambda a, b=1: None), signature(new), "f")) == is_broken


def test_flags():
    old = {"values": 1, "repeats": True, "required": False, "default": "a", "choices": ["a", "b"]}
    assert broken_flags({"-m": old}, {"-m": old | {"choices": ["a", "b", "c"]}, "-n": old}, "") == []
    assert broken_flags({"-m": old}, {"-n": old}, "")
    for change in ({"values": 2}, {"repeats": False}, {"required": True}, {"default": "b"}, {"choices": ["a"]}):
        assert broken_flags({"-m": old}, {"-m": old | change}, "")


def test_a_digest_tells_transposed_and_conjugate_sweeps_apart():
    s = np.random.default_rng(0).standard_normal((11, 2, 4)).view(complex)
    for other in (s.conj(), s.transpose(0, 2, 1), s[::-1], -s):
        assert differences(digest(s), digest(other), tolerance=1e-4)
