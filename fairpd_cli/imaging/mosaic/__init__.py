"""A colour sensor's raw frame, in which each pixel measured one colour. docs/raw.md."""
