"""The launch descriptions. The files in launch/ only call these."""

from iwakf_ros.launching.estimators import estimator, fusion
from iwakf_ros.launching.playback import replay
from iwakf_ros.launching.scenarios import drone, rover, scenario

__all__ = ["drone", "estimator", "fusion", "replay", "rover", "scenario"]
