"""A drive: the streams of a bag or of tables, each of which reads as one sensor's messages."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from enum import Enum, auto
from pathlib import Path

from iwakf_ros.geometry.frames import Frames
from iwakf_ros.localization.contents import Measured
from iwakf_ros.localization.settings import Input
from iwakf_ros.parameters.schema import InputError, nearest

# A message's content, and when it was received if that is known.
Message = tuple[Measured, int | None]

# By kind of input, the kinds of table that can stand in for one of its own.
_STAND_INS = {"gps": "pose", "pose": "gps", "twist": "odom", "odom": "twist"}


class Unread(Enum):
    """The reasons for which a topic or file is no stream, where they change what is done."""

    EMPTY = auto()
    OTHER_TYPE = auto()
    """No input takes its message type."""
    CONVERTIBLE = auto()
    """It is a robot's log in a format that can be converted."""


@dataclass(frozen=True)
class Stream:
    """A topic, a link of TF, or a group of a table's columns."""

    name: str
    kind: str
    """The kind of input that takes it, or `path` if it can only be a truth."""
    read: Callable[[Counter[str]], Iterator[Message]]
    count: int = 0
    """Its messages, if that is known beforehand."""
    type_name: str = ""
    """Of a topic."""
    file: Path | None = None
    """Where it is from, if that is apart from the recording."""


@dataclass
class Drive:
    """An open recording."""

    path: Path
    streams: list[Stream]
    notes: Callable[[], list[str]]
    """What the user should know of how it was read, so far."""
    others: dict[str, str] = field(default_factory=dict)
    """The topics and files that are no stream, and why."""
    add_links: Callable[[Frames], None] = lambda frames: None
    chain: Callable[[str], Stream | None] = lambda name: None
    """Returns the stream of a name such as /tf:map.base_link, whose frames may be links apart."""
    tables: bool = False
    unread: dict[str, Unread] = field(default_factory=dict)
    """The kind of reason, for those of `others` that have one."""

    def named(self, name: str) -> Stream | None:
        """Return the stream of a name. A relative one may have been in any namespace."""
        wanted = name.strip("/")
        found = [s for s in self.streams if s.name.strip("/") == wanted]
        found = found or [s for s in self.streams if s.name.endswith(f"/{name}")]
        return found[0] if len({s.name for s in found}) == 1 else None

    def of(self, source: Input) -> Stream | None:
        """Return what an input reads. Among tables, its topic's last part or its kind tells."""
        stream = self.named(source.topic)
        if self.tables:
            return stream or self._table_of(source)
        topic = "/" + source.topic.strip("/")
        if stream is None and (why := self.others.get(topic)):
            if self.unread.get(topic) is not Unread.EMPTY:
                raise InputError(f"{self.path}: {source.name} cannot read {source.topic}: {why}")
        elif stream is not None and stream.kind != source.kind and stream.type_name:
            raise InputError(
                f"{self.path}: {source.topic} is a {stream.type_name}, "
                f"but {source.name} needs a {source.type_name}"
            )
        return stream

    def missing(self, name: str, flag: str) -> InputError:
        """Return the error for a name that is no stream."""
        near = f": the nearest is {nearest(name, [s.name for s in self.streams])}"
        return InputError(f"{self.path} has no {name} for {flag}{near if self.streams else ''}")

    def _table_of(self, source: Input) -> Stream:
        last = source.topic.rpartition("/")[2]
        rates = source.differential or any(v.startswith("v") for v in source.variables)
        kind = "pose" if source.kind == "odom" and not rates else source.kind
        for stream in (
            *(s for s in self.streams if s.name == last),
            *(s for s in self.streams if s.kind == kind and "truth" not in s.name),
            *(s for s in self.streams if s.kind == _STAND_INS.get(kind) and "truth" not in s.name),
        ):
            return stream
        usual = {"pose": "position", "gps": "position", "twist": "odom"}.get(kind, kind)
        raise InputError(f"{self.path} has no {usual}.csv for {source.name}")
