"""The switching scenario: poles at 100, 145, 20 and 130 deg for 5,000 samples each."""

from launch import LaunchDescription

from iwakf_ros import launching


def generate_launch_description() -> LaunchDescription:
    """Return the simulator, the estimator and the evaluator."""
    return launching.scenario("switching")
