"""From a job to its answer and summary."""
