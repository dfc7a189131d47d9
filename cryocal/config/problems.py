"""A mistake in a configuration, and the commonest kind."""

from collections.abc import Hashable, Iterable, Iterator

Problem = tuple[str, str]
"""The key, and what is wrong with it."""


def shared(values: Iterable[tuple[str, Hashable]], noun: str) -> Iterator[Problem]:
    first_key: dict[Hashable, str] = {}
    for key, value in values:
        if first_key.setdefault(value, key) != key:
            yield key, f"{noun} {value!r} is already taken by {first_key[value]}"
