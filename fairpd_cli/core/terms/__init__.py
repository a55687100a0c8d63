"""Data terms and priors: value, and gradient or proximal map."""
