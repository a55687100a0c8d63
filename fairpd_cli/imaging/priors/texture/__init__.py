"""Large holes, filled from the picture itself."""
