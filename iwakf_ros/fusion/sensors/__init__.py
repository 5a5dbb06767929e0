"""The measurement models, one file for each kind of aid.

Each `linearize` returns the innovation z - h(x), (rows, axes), and the Jacobian H of h,
(rows, axes, states). `aid.py` adds a sensor's offset, and `correction.py` its colored noise.
"""
