"""The fusion node, on a parameter file written for robot_localization."""

from launch import LaunchDescription

from iwakf_ros import launching


def generate_launch_description() -> LaunchDescription:
    """Return the fusion node."""
    return launching.fusion()
