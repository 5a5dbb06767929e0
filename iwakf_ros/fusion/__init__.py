"""Readings of several sensors to one pose. It knows nothing of ROS or of parameter files."""
