"""Stamped, named samples in, estimates and health out. Node and replay share this path."""
