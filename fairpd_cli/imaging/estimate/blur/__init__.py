"""The blur of a picture, and what a blur does not explain. docs/blur.md has the method and its results."""
