"""A bag's topics and moving TF links as streams."""

from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from iwakf_ros.geometry import rotation
from iwakf_ros.localization.contents import Measured, unpack
from iwakf_ros.localization.place import Place
from iwakf_ros.localization.settings import KINDS
from iwakf_ros.messages.reader import stamp_of
from iwakf_ros.recordings.bags.reader import Bag
from iwakf_ros.recordings.drive import Drive, Message, Stream, Unread

_TF = "tf2_msgs/msg/TFMessage", "tf/msg/tfMessage"
_PATH, _TRANSFORM = "nav_msgs/msg/Path", "geometry_msgs/msg/TransformStamped"
_KINDS = {
    **{name: key for key, kind in KINDS.items() for name in (kind.type_name, kind.plain) if name},
    **dict.fromkeys((_PATH, _TRANSFORM, "geometry_msgs/msg/PointStamped"), "path"),
}
# Messages of /tf that are searched for links. A mount that is published there comes soon.
_FIRST_LINKS = 500


def open_drive(path: Path, stack: ExitStack) -> Drive:
    """Return the drive that a bag holds."""
    bag, streams, others = Bag(path, stack), [], {}
    unread = {}
    for (topic, type_name), count in bag.counts.most_common():
        if not count:
            others[topic], unread[topic] = "it is empty", Unread.EMPTY
        elif type_name in _KINDS:
            read = partial(_messages, bag, topic, type_name)
            streams.append(Stream(topic, _KINDS[type_name], read, count, type_name))
        elif type_name not in _TF:
            others[topic], unread[topic] = f"a {type_name} is no input", Unread.OTHER_TYPE
        elif not topic.endswith("_static"):
            first = islice(bag.messages(topic, type_name), _FIRST_LINKS)
            for link in dict.fromkeys(_link(item) for _, m in first for item in m.transforms):
                read = partial(_transforms, bag, topic, type_name, link)
                streams.append(Stream(f"{topic}:{link}", "path", read))
    return Drive(path, streams, bag.notes, others, partial(_add_links, bag), unread=unread)


def _add_links(bag: Bag, place: Place) -> None:
    for topic, type_name in sorted(key for key in bag.counts if key[1] in _TF):
        static = topic.endswith("_static")
        for _, message in islice(bag.messages(topic, type_name), None if static else _FIRST_LINKS):
            place.add_links(message, static)


def _messages(bag: Bag, topic: str, type_name: str, events: Counter[str]) -> Iterator[Message]:
    newest = -1
    for received, message in bag.messages(topic, type_name):
        if type_name == _TRANSFORM:
            yield _pose_of(message, received), received
        elif type_name != _PATH:
            yield unpack(message, type_name, received, events), received
        # A path is mostly sent again and again, a little longer each time.
        for pose in message.poses if type_name == _PATH else ():
            if (stamp := stamp_of(pose)) > newest:
                newest = stamp
                yield unpack(pose, KINDS["pose"].plain, received, events), None


def _transforms(
    bag: Bag, topic: str, type_name: str, link: str, events: Counter[str]
) -> Iterator[Message]:
    for received, message in bag.messages(topic, type_name):
        for item in message.transforms:
            if _link(item) == link:
                yield _pose_of(item, received), received


def _link(item: Any) -> str:
    return f"{item.header.frame_id.lstrip('/')}.{item.child_frame_id.lstrip('/')}"


def _pose_of(item: Any, received: int) -> Measured:
    p, q = item.transform.translation, item.transform.rotation
    frame, child = item.header.frame_id.lstrip("/"), item.child_frame_id.lstrip("/")
    angles = rotation.to_angles((q.x, q.y, q.z, q.w))
    return Measured(stamp_of(item) or received, (p.x, p.y, p.z), angles, frame=frame, child=child)
