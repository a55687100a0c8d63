"""Every automatic choice."""
