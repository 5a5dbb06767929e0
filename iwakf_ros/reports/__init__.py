"""Charts and pages: each one file that loads nothing."""
