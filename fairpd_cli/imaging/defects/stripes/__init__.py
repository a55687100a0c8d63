"""Stripes as a second unknown: banding, curtaining and the lines of a detector."""
