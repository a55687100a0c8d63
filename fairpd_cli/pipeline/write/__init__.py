"""From an answer to files."""
