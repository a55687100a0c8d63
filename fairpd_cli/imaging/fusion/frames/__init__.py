"""Flat frames, which move by a shift, a rotation or a homography."""
