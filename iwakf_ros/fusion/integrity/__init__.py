"""Fault detection and exclusion upstream of the filter bank.

The method is solution separation with a test of residuals: sub-filters that each leave one source
out are compared by their accumulated excess NIS, which is called their misfit.

`monitor` decides which sources are used, from the misfits of the filters in `separation`.
`diagnosis` and `conventions` give the likely cause of a fault, and change no estimate.
"""
