"""Restore one image as overlapping tiles, which workers read and write by themselves."""
