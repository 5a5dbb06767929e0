"""`fuse --bag`: the topics that fusion_node would have published, and two more for plotting."""

from iwakf_ros.fusion.readings import Pose
from iwakf_ros.geometry import rotation
from iwakf_ros.geometry.frames import Transform
from iwakf_ros.localization import outputs, writer
from iwakf_ros.localization.estimator import Fusion
from iwakf_ros.localization.health import health
from iwakf_ros.messages.diagnostics import array
from iwakf_ros.recordings.bags.writer import WRITER, BagWriter
from iwakf_ros.replay.thinned import Thinned

_NODE = "/fusion_node"
# The path so far is written again once the run has grown by this share, and by at least a second.
_PATH_GROWTH, _PATH_POSES = 0.05, 1000


class NodeTopics:
    """Takes every row, and writes those that are due at the node's `frequency`."""

    def __init__(self, bag: BagWriter, fusion: Fusion) -> None:
        self._bag, self._fusion, settings = bag, fusion, fusion.settings
        self._outputs, self._topics = outputs.Outputs(settings, WRITER), outputs.topics_of(settings)
        self._period = round(1e9 / settings["frequency"])
        self._report_period = round(1e9 * settings["diagnostics.period"])
        self._path, self._placed, self._published = Thinned(7, _PATH_POSES), False, 0
        self._start: int | None = None
        self._stamp = self._due = self._report_due = self._path_due = 0

    def add_pose(self, pose: Pose) -> None:
        """Write an estimate's messages, and the periodic ones, if they are due."""
        stamp = self._stamp = pose.stamp
        if self._start is None:
            self._start = self._due = self._report_due = self._path_due = stamp
        if stamp < self._due:
            return
        self._due += self._period * (1 + (stamp - self._due) // self._period)
        self._published += 1
        for topic, message in self._outputs.messages(
            self._fusion.place, pose, self._topics.__contains__
        ):
            self._bag.write(f"/{topic.lstrip('/')}", stamp, message)
        if not self._placed and self._fusion.filter.located:
            self._placed, self._path = True, Thinned(7, _PATH_POSES)
        seconds, (place, turn) = (stamp - self._start) / 1e9, pose.transform
        self._path.add((seconds, *place, *rotation.to_angles(turn)))
        if stamp >= self._report_due:
            self._report_due = stamp + self._report_period
            self._write_health()
        if stamp >= self._path_due:
            self._path_due = stamp + round(1e9 * max(_PATH_GROWTH * seconds, 1.0))
            self._write_path()

    def finish(self) -> None:
        """Write the whole path, and what was learned by the end."""
        self._write_health()
        self._write_path()

    def _write_health(self) -> None:
        fusion, stamp, items = self._fusion, self._stamp, health(self._fusion)
        counts = {"received": sum(fusion.received), "published": self._published, **fusion.counts()}
        statuses = writer.statuses(items, dict(counts), None)
        self._bag.write("/diagnostics", stamp, array(WRITER, stamp, _NODE, statuses))
        if any(item.tests for item in items):
            message = writer.autocorrelation(WRITER, stamp, items)
            self._bag.write(f"{_NODE}/autocorrelation", stamp, message)
        learned = {f"{i.name}/{name}": value for i in items for name, value in i.learned.items()}
        learned |= {
            f"{item.name}/{name}_std": found.std
            for item in items
            for name, found in item.calibrations.items()
            if found.shown
        }
        if learned:
            self._bag.write(f"{_NODE}/learned", stamp, WRITER.numbers(stamp, learned))

    def _write_path(self) -> None:
        poses = (
            (
                (self._start or 0) + round(seconds * 1e9),
                Transform((x, y, z), rotation.from_angles(*angles)),
            )
            for seconds, x, y, z, *angles in self._path.rows.tolist()
        )
        message = writer.path(WRITER, self._stamp, self._fusion.place.world, poses)
        self._bag.write(f"{_NODE}/path", self._stamp, message)
