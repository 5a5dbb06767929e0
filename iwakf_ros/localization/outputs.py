"""The messages that fusion publishes, by topic. The node and `iwakf fuse --bag` share them."""

from collections.abc import Callable, Iterator
from typing import Any

from iwakf_ros.fusion.motion.wheeled import along
from iwakf_ros.fusion.readings import Pose
from iwakf_ros.geometry.frames import Transform
from iwakf_ros.localization import writer
from iwakf_ros.localization.place import Place
from iwakf_ros.localization.settings import inputs_of
from iwakf_ros.messages.writer import MessageWriter
from iwakf_ros.parameters.settings import Settings

ODOMETRY, ACCELERATION, FIX = "odometry/filtered", "accel/filtered", "gps/filtered"
TF, AUTOCORRELATION = "/tf", "~/autocorrelation"
TYPES = {
    ODOMETRY: "nav_msgs/msg/Odometry",
    ACCELERATION: "geometry_msgs/msg/AccelWithCovarianceStamped",
    FIX: "sensor_msgs/msg/NavSatFix",
    TF: "tf2_msgs/msg/TFMessage",
    AUTOCORRELATION: "sensor_msgs/msg/JointState",
}
# Seconds for which the twist may stand for the robot's past motion.
_RECENT = 1.5


def topics_of(settings: Settings) -> list[str]:
    """Return the topics that the settings ask for."""
    optional = {
        ACCELERATION: settings["publish_acceleration"],
        FIX: any(source.kind == "gps" for source in inputs_of(settings)),
        TF: settings["publish_tf"],
    }
    return [topic for topic in TYPES if optional.get(topic, True)]


class Outputs:
    """Turns estimates into messages."""

    def __init__(self, settings: Settings, messages: MessageWriter) -> None:
        self._settings, self._writer, self._acceleration = settings, messages, writer.Acceleration()
        self._link: Transform | None = None
        """The last map to odom, which holds while the odometry is stale."""
        self.problem = ""
        """Why no transform is published, if none is."""

    def messages(
        self, place: Place, pose: Pose, is_wanted: Callable[[str], bool]
    ) -> Iterator[tuple[str, Any]]:
        """Yield an estimate's topics and messages."""
        yield ODOMETRY, writer.odometry(self._writer, place, pose)
        if is_wanted(ACCELERATION):
            yield ACCELERATION, self._acceleration.message(self._writer, place, pose)
        if place.datum and is_wanted(FIX):
            yield FIX, writer.fix(self._writer, place, place.datum, pose)
        if is_wanted(TF):
            own = place.world == place.odom
            if transform := pose.transform if own else self._map_to_odom(place, pose):
                stamp = pose.stamp + round(self._settings["transform_time_offset"] * 1e9)
                child = place.output if own else place.odom
                yield TF, writer.tf(self._writer, stamp, place.world, child, transform)

    def _map_to_odom(self, place: Place, pose: Pose) -> Transform | None:
        frames = place.frames
        frames.on_lookup(pose.stamp)
        # Both poses must be of one instant, and the odometry's may be the older.
        stamp = min(pose.stamp, frames.newest(place.odom, place.base) or pose.stamp)
        if (below := frames.at(place.base, place.odom, stamp)) is None:
            self.problem = (
                f"no {place.world} to {place.odom} is published, "
                f"since TF has no {place.odom} to {place.base}"
            )
            return None
        self.problem, back = "", (stamp - pose.stamp) / 1e9
        if self._link is None or back > -_RECENT:
            earlier = along(pose.transform, [rate * max(back, -_RECENT) for rate in pose.twist])
            self._link = earlier.then(below)
        return self._link
