"""What fusion_node publishes."""

from importlib.util import find_spec
from typing import Any

from iwakf_ros.fusion.motion.wheeled import along
from iwakf_ros.fusion.readings import Pose
from iwakf_ros.geometry.frames import Transform
from iwakf_ros.localization import writer
from iwakf_ros.localization.health import SensorHealth
from iwakf_ros.localization.place import Place
from iwakf_ros.nodes import qos
from iwakf_ros.nodes.common import WRITER, message_class

TF = "tf2_msgs/msg/TFMessage"
HAS_TF = find_spec("tf2_msgs") is not None
NO_TF = "tf2_msgs is not installed, so no TF is published or read"
OUTPUT_TOPICS = "odometry/filtered", "~/autocorrelation", "/tf", "gps/filtered", "accel/filtered"
DEPTH = 100
# Seconds for which the twist may stand for the robot's past motion.
_RECENT = 1.5


class FusionOutputs:
    """The publishers that the settings ask for."""

    def __init__(self, node: Any, has_fixes: bool) -> None:
        self._node, self._settings = node, node.settings
        self._publishers = {
            topic: node.create_publisher(
                message_class(type_name), topic, DEPTH, **qos.overriding(node, topic, "publisher")
            )
            for topic, type_name, wanted in (
                ("odometry/filtered", "nav_msgs/msg/Odometry", True),
                ("~/autocorrelation", "sensor_msgs/msg/JointState", True),
                ("/tf", TF, HAS_TF and self._settings["publish_tf"]),
                ("gps/filtered", "sensor_msgs/msg/NavSatFix", has_fixes),
                (
                    "accel/filtered",
                    "geometry_msgs/msg/AccelWithCovarianceStamped",
                    self._settings["publish_acceleration"],
                ),
            )
            if wanted
        }
        self._acceleration = writer.Acceleration()
        self._link: Transform | None = None
        """The last map to odom, which holds while the odometry is stale."""
        self.published, self.problem = 0, ""

    def publish(self, place: Place, pose: Pose) -> None:
        """Send one estimate everywhere."""
        out = self._publishers
        out["odometry/filtered"].publish(writer.odometry(WRITER, place, pose))
        self.published += 1
        if "accel/filtered" in out:
            out["accel/filtered"].publish(self._acceleration.message(WRITER, place, pose))
        if "gps/filtered" in out and place.datum and out["gps/filtered"].get_subscription_count():
            out["gps/filtered"].publish(writer.fix(WRITER, place, place.datum, pose))
        if "/tf" in out:
            own = place.world == place.odom
            if transform := pose.transform if own else self._map_to_odom(place, pose):
                stamp = pose.stamp + round(self._settings["transform_time_offset"] * 1e9)
                child = place.output if own else place.odom
                out["/tf"].publish(writer.tf(WRITER, stamp, place.world, child, transform))

    def publish_health(self, stamp: int, health: list[SensorHealth]) -> None:
        """Publish the evidence of whiteness, if someone listens."""
        publisher = self._publishers["~/autocorrelation"]
        if publisher.get_subscription_count() and any(item.tests for item in health):
            publisher.publish(writer.autocorrelation(WRITER, stamp, health))

    def close(self) -> None:
        """Withdraw the topics."""
        for publisher in self._publishers.values():
            self._node.destroy_publisher(publisher)

    def _map_to_odom(self, place: Place, pose: Pose) -> Transform | None:
        # Both poses must be of one instant, and the odometry's may be the older.
        stamp = min(pose.stamp, place.frames.newest(place.odom, place.base) or pose.stamp)
        if (below := place.frames.at(place.base, place.odom, stamp)) is None:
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
