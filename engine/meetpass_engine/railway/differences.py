"""Finds what differs between two snapshots, in which whatever is unchanged is the very same object."""

from collections.abc import Mapping
from itertools import compress
from operator import is_not
from typing import TypeVar

_Key = TypeVar("_Key")


def differing(old: Mapping[_Key, object], new: Mapping[_Key, object]) -> set[_Key]:
    """The keys whose values are not the same object, or that one side lacks.

    Looking up every key would take most of a small replan on a large railway, so the values are compared
    by position. One mapping is mostly an edited copy of the other, with its keys in the same order.
    """
    old_keys, new_keys = list(old), list(new)
    gone: set[_Key] = set()
    if old_keys != new_keys[: len(old_keys)]:
        # A merge puts the new values in the old order, and reuses the keys' stored hashes.
        merged = {**old, **new}
        if len(merged) > len(new):
            gone = set(old).difference(new)
        new, new_keys = merged, list(merged)
    unlike = compress(old_keys, map(is_not, old.values(), new.values()))
    return gone.union(unlike, new_keys[len(old_keys) :])
