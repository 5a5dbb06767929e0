"""A fast shallow copy, for the many snapshots that the timeline takes."""

from typing import TypeVar

Item = TypeVar("Item")


def snapshot(item: Item) -> Item:
    """Return a shallow copy of an object. This is several times faster than `copy.copy`."""
    other = object.__new__(type(item))
    other.__dict__.update(item.__dict__)
    return other
