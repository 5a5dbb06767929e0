"""Decides which sources are used, and names the likely cause of a fault."""
