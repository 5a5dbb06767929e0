"""Rotations, rigid transforms and geodesy."""
