"""One description of each parameter, and the YAML and files that hold their values."""
