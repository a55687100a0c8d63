"""Scores, logs, plots and the HTML page."""
