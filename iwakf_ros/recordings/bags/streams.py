"""A bag's topics and moving TF links as streams."""

from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from iwakf_ros.localization.contents import unpack
from iwakf_ros.localization.settings import KINDS
from iwakf_ros.messages.reader import stamp_of
from iwakf_ros.recordings.bags import links
from iwakf_ros.recordings.bags.reader import Bag
from iwakf_ros.recordings.drive import Drive, Message, Stream, Unread

_PATH, _TRANSFORM = "nav_msgs/msg/Path", "geometry_msgs/msg/TransformStamped"
_KINDS = {
    **{name: key for key, kind in KINDS.items() for name in (kind.type_name, kind.plain) if name},
    **dict.fromkeys((_PATH, _TRANSFORM, "geometry_msgs/msg/PointStamped"), "path"),
}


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
        elif type_name not in links.TYPES:
            others[topic], unread[topic] = f"a {type_name} is no input", Unread.OTHER_TYPE
        elif not topic.endswith("_static"):
            streams += links.streams(bag, topic, type_name)
    feed, chain = partial(links.feed, bag), partial(links.chain, bag)
    return Drive(path, streams, bag.notes, others, feed, chain, unread=unread)


def _messages(bag: Bag, topic: str, type_name: str, events: Counter[str]) -> Iterator[Message]:
    newest = -1
    for received, message in bag.messages(topic, type_name):
        if type_name == _TRANSFORM:
            yield links.pose_of(message, received), received
        elif type_name != _PATH:
            yield unpack(message, type_name, received, events), received
        # A path is mostly sent again and again, a little longer each time.
        for pose in message.poses if type_name == _PATH else ():
            if (stamp := stamp_of(pose)) > newest:
                newest = stamp
                yield unpack(pose, KINDS["pose"].plain, received, events), None
