"""From a config and its files to checked arrays."""
