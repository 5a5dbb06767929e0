"""The motion models, and the choice between them.

Each model has one function for the motion of the mean. `transition` applies it to all rows of the
bank and adds the Jacobians, and `extrapolate` applies it to the mixture's mean.
"""
