"""WNLRATV, the model for hyperspectral cubes."""
