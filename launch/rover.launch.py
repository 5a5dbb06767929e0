"""A simulated rover with faulty sensors, fused and scored."""

from launch import LaunchDescription

from iwakf_ros import launching


def generate_launch_description() -> LaunchDescription:
    """Return the rover and the fusion node."""
    return launching.rover()
