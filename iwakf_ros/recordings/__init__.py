"""Bags and tables, read as the messages and samples that the nodes take."""
