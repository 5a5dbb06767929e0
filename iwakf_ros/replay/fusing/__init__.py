"""`iwakf fuse`: all sensors of a drive through the fusion filter."""
