"""How noise is measured, and one module for each noise model."""
