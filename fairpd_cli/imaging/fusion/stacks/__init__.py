"""Stacks of slices, which move rigidly."""
