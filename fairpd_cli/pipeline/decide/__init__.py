"""From inputs to a job in which nothing is left to choose."""
