"""A simulated drone with faulty sensors, fused and scored."""

from launch import LaunchDescription

from iwakf_ros import launching


def generate_launch_description() -> LaunchDescription:
    """Return the drone and the fusion node."""
    return launching.drone()
