"""How the weight of a variation follows from the noise and the picture."""
