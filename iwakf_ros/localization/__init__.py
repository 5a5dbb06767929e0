"""The fusion engine as a robot meets it: robot_localization's parameters, messages and frames."""
