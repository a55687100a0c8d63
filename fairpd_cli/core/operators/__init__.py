"""Linear maps: forward, adjoint and norm."""
