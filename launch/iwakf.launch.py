"""The estimator alone, on your topic and parameter file."""

from launch import LaunchDescription

from iwakf_ros import launching


def generate_launch_description() -> LaunchDescription:
    """Return the estimator."""
    return launching.estimator()
