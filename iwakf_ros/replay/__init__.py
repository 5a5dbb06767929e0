"""Run a recording through the nodes' own code paths, without ROS."""

from iwakf_ros.parameters.schema import InputError
from iwakf_ros.replay.fusing import fuse
from iwakf_ros.replay.outputs import Outcome
from iwakf_ros.replay.run import replay

__all__ = ["InputError", "Outcome", "fuse", "replay"]
