"""Rigid transforms, and a tree of them over time: the little of TF that fusion needs."""

from __future__ import annotations

from bisect import bisect_left, insort
from collections.abc import Callable
from typing import NamedTuple

from iwakf_ros.geometry import rotation

_MAX_FRAMES, _MAX_DEPTH = 2000, 100
# Transforms kept per frame.
_HISTORY = 500
# Nanoseconds. A link whose stamps fall back by more has seen the clock reset.
_RESET = 10**9


class Transform(NamedTuple):
    """A child frame's place and attitude in its parent."""

    shift: rotation.Vector = (0.0, 0.0, 0.0)
    turn: rotation.Quaternion = (0.0, 0.0, 0.0, 1.0)

    def then(self, child: Transform) -> Transform:
        """Return a grandchild's transform."""
        shift = rotation.plus(self.shift, rotation.rotate(self.turn, child.shift))
        return Transform(shift, rotation.product(self.turn, child.turn))

    def inverse(self) -> Transform:
        """Return the parent's transform in the child."""
        back = rotation.inverse(self.turn)
        return Transform(rotation.times(rotation.rotate(back, self.shift), -1.0), back)

    def toward(self, other: Transform, share: float) -> Transform:
        """Return the transform a share of the way to another."""
        shift = rotation.times(rotation.minus(other.shift, self.shift), share)
        turn = rotation.log(rotation.product(other.turn, rotation.inverse(self.turn)))
        turned = rotation.product(rotation.exp(rotation.times(turn, share)), self.turn)
        return Transform(rotation.plus(self.shift, shift), turned)


IDENTITY = Transform()


class _Link(NamedTuple):
    parent: str
    static: bool
    history: list[tuple[int, Transform]]
    child: str

    def at(self, stamp: int) -> Transform:
        k = bisect_left(self.history, (stamp,))
        if k in (0, len(self.history)):
            return self.history[-1 if k else 0][1]
        (start, first), (end, last) = self.history[k - 1 : k + 1]
        return first.toward(last, (stamp - start) / (end - start))


class Frames:
    """Frames by name, each with its link to a parent."""

    def __init__(self) -> None:
        self._links: dict[str, _Link] = {}
        self._fixed: dict[tuple[str, str], Transform] = {}
        self.on_lookup: Callable[[int], None] = lambda stamp: None
        """It is told the stamp of each lookup that may need a moving link, and may add links."""

    def add(self, parent: str, child: str, stamp: int, transform: Transform, static: bool) -> None:
        """Take one link."""
        link = self._links.get(child)
        if link is None and len(self._links) >= _MAX_FRAMES:
            return
        if (
            link is None
            or static
            or link[:2] != (parent, False)
            or stamp < link.history[-1][0] - _RESET
        ):
            self._links[child] = link = _Link(parent, static, [], child)
            self._fixed.clear()
        insort(link.history, (stamp, transform))
        del link.history[:-_HISTORY]

    def forget_moving(self) -> None:
        """Drop the moving links, whose stamps mean nothing once time has started over."""
        self._links = {child: link for child, link in self._links.items() if link.static}

    def newest(self, parent: str, child: str) -> int | None:
        """Return the last stamp up to which all moving links between two frames are known."""
        up, down = self._between(parent, child) or ([], [])
        return min((link.history[-1][0] for link in up + down if not link.static), default=None)

    def moving(self, parent: str, child: str) -> list[str]:
        """Return the child frames of the moving links between two frames, from `child` on."""
        up, down = self._between(parent, child) or ([], [])
        return [link.child for link in down + up[::-1] if not link.static]

    def at(self, parent: str, child: str, stamp: int) -> Transform | None:
        """Return the transform between two frames, or None if they are not connected.

        Links are interpolated, and held beyond their ends.
        """
        if (parent, child) in self._fixed:
            return self._fixed[parent, child]
        self.on_lookup(stamp)
        if (between := self._between(parent, child)) is None:
            return None
        up, down = between
        ends = []
        for links in (up, down):
            ends.append(IDENTITY)
            for link in links:
                ends[-1] = link.at(stamp).then(ends[-1])
        found = ends[0].inverse().then(ends[1])
        if all(link.static for link in up + down):
            self._fixed[parent, child] = found
        return found

    def _between(self, parent: str, child: str) -> tuple[list[_Link], list[_Link]] | None:
        above, below = self._ancestors(parent), self._ancestors(child)
        if (common := next((frame for frame in below if frame in above), None)) is None:
            return None
        up, down = ([self._links[f] for f in way[: way.index(common)]] for way in (above, below))
        return up, down

    def _ancestors(self, frame: str) -> list[str]:
        found = [frame]
        while (link := self._links.get(found[-1])) and len(found) < _MAX_DEPTH:
            if link.parent in found:
                break
            found.append(link.parent)
        return found
