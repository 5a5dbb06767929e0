"""Simulation and scoring."""
