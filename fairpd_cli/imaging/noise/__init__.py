"""How noise is measured, and one module for each noise model."""

MOST_CHANNELS = 4
"""Up to this many channels have a profile each. More share one, and TV gains from restoring them together."""
