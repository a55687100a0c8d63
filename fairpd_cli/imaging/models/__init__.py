"""Operators and terms put together as problems."""
