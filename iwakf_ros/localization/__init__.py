"""Connects the fusion filter to a robot: robot_localization's parameters, messages and frames."""
