"""Run a recording through the node's own code path, without ROS."""

from iwakf_ros.replay.run import Outcome, replay
from iwakf_ros.schema import InputError

__all__ = ["InputError", "Outcome", "replay"]
