"""A file for each kind of aid. `aid.Aid` is all that they share."""
