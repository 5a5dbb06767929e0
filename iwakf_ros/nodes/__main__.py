"""`python -m iwakf_ros.nodes NAME ...` runs a node where its script is not on PATH."""

import sys

from iwakf_ros.nodes import main

sys.exit(getattr(main, sys.argv.pop(1))())
