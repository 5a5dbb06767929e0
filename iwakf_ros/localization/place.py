"""What all inputs share: the frames, and the origin of the fixes."""

import math
from typing import Any

from iwakf_ros.geometry import rotation
from iwakf_ros.geometry.frames import IDENTITY, Frames, Transform
from iwakf_ros.geometry.geodesy import Datum
from iwakf_ros.localization.contents import Measured
from iwakf_ros.localization.settings import frame_names
from iwakf_ros.messages.reader import stamp_of
from iwakf_ros.parameters.settings import Settings

# Metres. A larger coordinate is a driver's fault, and would cost all precision.
FARTHEST = 1e9


class Place:
    """The frames' names, the links between them, and the datum."""

    def __init__(self, settings: Settings) -> None:
        self.world, self.odom, self.base, self.output = frame_names(settings)
        self.frames = Frames()
        self.datum = Datum(*settings["datum"]) if settings["datum"] else None
        self.mount_timeout = 0.0
        """Seconds for which messages wait for their mount. It is 0 for a recording."""

    def located(self, fix: Measured) -> Measured:
        """Return a fix with its position in the map. Without a datum, the first fix becomes it."""
        latitude, longitude, altitude = fix.quantity
        if not (abs(latitude) <= 90 and abs(longitude) <= 360 and (latitude or longitude)):
            return fix
        datum = self.datum or Datum(latitude, longitude)
        if datum.altitude is None and abs(altitude) < FARTHEST:
            datum = datum._replace(altitude=altitude)
        self.datum, (east, north, *rest) = datum, fix.variances
        turned = math.sin(datum.heading) ** 2 * (north - east)
        position = datum.to_map(latitude, longitude, altitude)
        return fix._replace(position=position, variances=(east + turned, north - turned, *rest))

    def mount(self, frame: str, stamp: int) -> Transform | None:
        """Return a frame's pose on the robot, if TF knows it."""
        return IDENTITY if frame in ("", self.base) else self.frames.at(self.base, frame, stamp)

    def origin(self, frame: str, stamp: int) -> Transform | None:
        """Return a frame's pose in the world, if TF knows it."""
        return IDENTITY if frame in ("", self.world) else self.frames.at(self.world, frame, stamp)


def add_links(frames: Frames, message: Any, static: bool) -> None:
    """Add the transforms of a TFMessage."""
    for item in message.transforms:
        q = item.transform.rotation
        # tf2 rejects a zero quaternion too.
        if (q.x or q.y or q.z or q.w) and (link := transform_of(item.transform.translation, q)):
            names = item.header.frame_id.lstrip("/"), item.child_frame_id.lstrip("/")
            frames.add(*names, stamp_of(item), link, static)


def transform_of(point: Any, quaternion: Any) -> Transform | None:
    """Return a message's transform, unless it is not finite. A zero quaternion is identity."""
    shift = float(point.x), float(point.y), float(point.z)
    turn = quaternion.x, quaternion.y, quaternion.z, quaternion.w
    angles = rotation.to_angles(turn) if any(turn) else (0.0, 0.0, 0.0)
    finite = math.hypot(*shift, *angles) < FARTHEST
    return Transform(shift, rotation.from_angles(*angles)) if finite else None
