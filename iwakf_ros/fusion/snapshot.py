"""Copies for the timeline, which takes many."""

from typing import TypeVar

Item = TypeVar("Item")


def snapshot(item: Item, *deeper: str) -> Item:
    """Return a shallow copy, faster than `copy.copy` does, with copies of the named attributes."""
    other = object.__new__(type(item))
    other.__dict__.update(item.__dict__)
    for name in deeper:
        setattr(other, name, snapshot(getattr(item, name)))
    return other
