"""Fuses the readings of several sensors into one pose. It knows nothing of ROS or of parameters.

The estimator is a bank of error-state Kalman filters whose members differ in their noise
hyperparameters (multiple-model adaptive estimation). Rate sensors drive the prediction, and aiding
sensors ("aids") correct it. Start reading at `filter.py`.

The mathematics is in `state`, `kalman`, `mixture`, `noise`, `sensors/` and the models in `motion/`.
The decisions are in `gating`, `start`, `standstill`, `output`, `motion/mode` and `integrity/`.
"""
