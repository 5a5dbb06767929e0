"""Fault detection and exclusion by solution separation. It works upstream of the filter bank.

`monitor` decides which sources are used, from the misfits of the filters in `separation`.
`diagnosis` and `conventions` give the likely cause of a fault, and change no estimate.
"""
