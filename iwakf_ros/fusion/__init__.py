"""Several sensors in, one planar pose out. Node and `iwakf fuse` share this path."""
