"""Compiled loops on bare arrays."""
