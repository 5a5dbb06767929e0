"""Rigid transforms, and the little of TF that fusion needs, so that it runs without tf2_ros."""

from __future__ import annotations

from collections import deque
from typing import Any, NamedTuple

from iwakf_ros.messages.reader import stamp_of
from iwakf_ros.stream import rotation

_MAX_FRAMES, _MAX_DEPTH = 2000, 100
# Transforms kept per frame, to look up the one nearest a stamp.
_HISTORY = 100


class Transform(NamedTuple):
    """A child frame's place and attitude in its parent."""

    shift: rotation.Vector = (0.0, 0.0, 0.0)
    turn: rotation.Quaternion = (0.0, 0.0, 0.0, 1.0)

    def then(self, child: Transform) -> Transform:
        """Return a grandchild's transform."""
        (a, b, c), (x, y, z) = self.shift, rotation.rotate(self.turn, child.shift)
        return Transform((a + x, b + y, c + z), rotation.product(self.turn, child.turn))

    def inverse(self) -> Transform:
        """Return the parent's transform in the child."""
        back = rotation.inverse(self.turn)
        x, y, z = rotation.rotate(back, self.shift)
        return Transform((-x, -y, -z), back)


IDENTITY = Transform()


class Frames:
    """The tree that /tf and /tf_static describe."""

    def __init__(self) -> None:
        self._links: dict[str, tuple[str, deque[tuple[int, Transform]]]] = {}
        self._found: dict[tuple[str, str], Transform | None] = {}

    def add(self, message: Any) -> None:
        """Take a TFMessage."""
        for item in message.transforms:
            parent, child = item.header.frame_id.lstrip("/"), item.child_frame_id.lstrip("/")
            t, q = item.transform.translation, item.transform.rotation
            angles = rotation.to_angles((q.x, q.y, q.z, q.w))
            usable = abs(t.x + t.y + t.z + sum(angles)) < 1e30
            if usable and (child in self._links or len(self._links) < _MAX_FRAMES):
                if self._links.get(child, ("",))[0] != parent:
                    self._links[child] = parent, deque(maxlen=_HISTORY)
                link = Transform((t.x, t.y, t.z), rotation.from_angles(*angles))
                self._links[child][1].append((stamp_of(item), link))
        self._found.clear()

    def latest(self, parent: str, child: str) -> Transform | None:
        """Return the newest transform between two frames, or None if they are not connected."""
        if (parent, child) not in self._found:
            self._found[parent, child] = self.at(parent, child, 2**62)
        return self._found[parent, child]

    def at(self, parent: str, child: str, stamp: int) -> Transform | None:
        """Return the transform from the links nearest to a time."""
        above = self._ancestors(parent.lstrip("/"), stamp)
        for frame, transform in self._ancestors(child.lstrip("/"), stamp).items():
            if frame in above:
                return above[frame].inverse().then(transform)
        return None

    def _ancestors(self, frame: str, stamp: int) -> dict[str, Transform]:
        """Return a frame's transform in itself and in each frame above it."""
        found = {frame: IDENTITY}
        while frame in self._links and len(found) < _MAX_DEPTH:
            parent, history = self._links[frame]
            if parent in found:
                break
            link = min(reversed(history), key=lambda item: abs(item[0] - stamp))[1]
            found[parent], frame = link.then(found[frame]), parent
        return found
