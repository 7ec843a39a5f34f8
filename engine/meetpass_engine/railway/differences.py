"""Finds what differs between two snapshots, in which whatever is unchanged is the very same object."""

from collections.abc import Mapping
from itertools import compress, islice
from operator import is_not, or_
from typing import TypeVar

_Key = TypeVar("_Key")


def differing(old: Mapping[_Key, object], new: Mapping[_Key, object]) -> set[_Key]:
    """The keys whose values are not the same object, or that one side lacks.

    Looking up every key would take most of a small replan on a large railway. One mapping is mostly an
    edited copy of the other, so they are first compared by position.
    """
    unlike = list(map(or_, map(is_not, old.values(), new.values()), map(is_not, old, new)))
    keys = {key for side in (old, new) for key in compress(side, unlike)} if any(unlike) else set()
    for side in (old, new):
        if len(side) > len(unlike):
            keys.update(islice(side, len(unlike), None))
    return {key for key in keys if old.get(key) is not new.get(key)}
