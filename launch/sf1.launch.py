"""The sf1 scenario: poles of radius 0.8 at +-100 deg."""

from launch import LaunchDescription

from iwakf_ros import launching


def generate_launch_description() -> LaunchDescription:
    """Return the simulator, the estimator and the evaluator."""
    return launching.scenario("sf1")
