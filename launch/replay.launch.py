"""A bag played into the estimator under simulated time."""

from launch import LaunchDescription

from iwakf_ros import launching


def generate_launch_description() -> LaunchDescription:
    """Return the estimator and the player."""
    return launching.replay()
