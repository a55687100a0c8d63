"""Find a picture's blur from the picture alone. docs/blur.md has the method and its results."""
