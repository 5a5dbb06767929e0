"""Printing that works in any locale."""

import io
import sys


def escape_unprintable() -> None:
    """Let standard output escape what its encoding lacks, such as ° or γ under LC_ALL=C."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
