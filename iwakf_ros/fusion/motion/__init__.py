"""A file for each motion model. Each has `predict` for the bank and `extrapolate` for its mean."""
