"""Checks, plots and the HTML page."""
