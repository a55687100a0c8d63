"""The dual bounds of the TV models, and the iterations behind their `method: auto`."""
