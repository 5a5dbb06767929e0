"""Run a recording through the nodes' own code paths, without ROS."""

from iwakf_ros.parameters.schema import InputError
from iwakf_ros.replay.filtering.run import replay
from iwakf_ros.replay.fusing.run import fuse
from iwakf_ros.replay.outputs import Outcome

__all__ = ["InputError", "Outcome", "fuse", "replay"]
