"""A bag's TF: its links for the filter, and the pose of one frame in another as a stream."""

import heapq
from collections import Counter, deque
from collections.abc import Iterator
from functools import partial
from itertools import islice
from statistics import median_low
from typing import Any

from iwakf_ros.geometry import rotation
from iwakf_ros.geometry.frames import Frames
from iwakf_ros.localization.contents import Measured
from iwakf_ros.localization.place import add_links
from iwakf_ros.messages.reader import stamp_of
from iwakf_ros.recordings.bags.reader import Bag
from iwakf_ros.recordings.drive import Message, Stream

TYPES = "tf2_msgs/msg/TFMessage", "tf/msg/tfMessage"
# The number of messages of /tf that are searched for links before anything is fused.
_FIRST = 500
# Nanoseconds by which /tf is read ahead of a lookup, so that links can be interpolated.
_AHEAD = 10**9
# The number of the last stamps whose median says how far /tf has been read. One may be wild.
_RECENT = 9
# The number of a chain's poses that may wait for its slowest link, which is held after that.
_MOST_WAITING = 300


def streams(bag: Bag, topic: str, type_name: str) -> list[Stream]:
    """Return a stream for each link that is among a topic's first messages."""
    first = islice(bag.messages(topic, type_name), _FIRST)
    return [
        Stream(f"{topic}:{link}", "path", partial(_link_poses, bag, topic, type_name, link))
        for link in dict.fromkeys(".".join(_ends(item)) for _, m in first for item in m.transforms)
    ]


def chain(bag: Bag, name: str) -> Stream | None:
    """Return the stream of a name such as /tf:map.base_link, if TF ever connects its frames."""
    topic, _, link = name.partition(":")
    keys = [key for key in _topics(bag, static=False) if key[0].strip("/") == topic.strip("/")]
    # A frame's own name may hold a dot.
    splits = [(link[:k], link[k + 1 :]) for k, letter in enumerate(link) if letter == "."]
    for parent, child in splits if keys else ():
        read = partial(_chain_poses, bag, keys[0], parent.lstrip("/"), child.lstrip("/"))
        if next(read(Counter()), None):
            return Stream(name, "path", read)
    return None


def feed(bag: Bag, frames: Frames) -> None:
    """Give some frames the static links, and the moving ones as far as lookups need them."""
    _add_static(bag, frames)
    topics = (bag.messages(*key) for key in _topics(bag, static=False))
    messages, recent = heapq.merge(*topics, key=lambda item: item[0]), deque[int](maxlen=_RECENT)

    def read(count: int) -> bool:
        """Add some more messages, and return whether there were any."""
        batch = [message for _, message in islice(messages, count)]
        for message in batch:
            add_links(frames, message, static=False)
            recent.extend(map(stamp_of, message.transforms))
        return bool(batch)

    def read_until(stamp: int) -> None:
        while (not recent or median_low(recent) < stamp + _AHEAD) and read(1):
            pass

    read(_FIRST)
    frames.on_lookup = read_until


def pose_of(item: Any, received: int) -> Measured:
    """Return the content of a TransformStamped."""
    p, q, (frame, child) = item.transform.translation, item.transform.rotation, _ends(item)
    angles = rotation.to_angles((q.x, q.y, q.z, q.w))
    return Measured(stamp_of(item) or received, (p.x, p.y, p.z), angles, frame=frame, child=child)


def _topics(bag: Bag, static: bool) -> list[tuple[str, str]]:
    return sorted(k for k in bag.counts if k[1] in TYPES and k[0].endswith("_static") == static)


def _add_static(bag: Bag, frames: Frames) -> None:
    for key in _topics(bag, static=True):
        for _, message in bag.messages(*key):
            add_links(frames, message, static=True)


def _ends(item: Any) -> tuple[str, str]:
    return item.header.frame_id.lstrip("/"), item.child_frame_id.lstrip("/")


def _link_poses(
    bag: Bag, topic: str, type_name: str, link: str, events: Counter[str]
) -> Iterator[Message]:
    for received, message in bag.messages(topic, type_name):
        for item in message.transforms:
            if ".".join(_ends(item)) == link:
                yield pose_of(item, received), received


def _chain_poses(
    bag: Bag, key: tuple[str, str], parent: str, child: str, events: Counter[str]
) -> Iterator[Message]:
    """Yield the pose at each stamp of the moving link that is nearest to the child."""
    frames, waiting = Frames(), deque[tuple[int, int]]()
    _add_static(bag, frames)

    def oldest() -> Iterator[Message]:
        stamp, received = waiting.popleft()
        if pose := frames.at(parent, child, stamp):
            angles = rotation.to_angles(pose.turn)
            yield Measured(stamp, pose.shift, angles, frame=parent, child=child), received

    for received, message in bag.messages(*key):
        add_links(frames, message, static=False)
        nearest = next(iter(frames.moving(parent, child)), None)
        waiting += ((stamp_of(t), received) for t in message.transforms if _ends(t)[1] == nearest)
        known = frames.newest(parent, child) or 0
        while waiting and (waiting[0][0] <= known or len(waiting) > _MOST_WAITING):
            yield from oldest()
    while waiting:
        yield from oldest()
