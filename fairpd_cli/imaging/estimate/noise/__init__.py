"""The noise of a picture. docs/noise.md has the method and its results."""

MOST_CHANNELS = 4
"""Up to this many channels have a profile each. More share one, and TV gains from restoring them together."""
