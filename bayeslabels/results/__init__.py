"""Fit and Posterior, what each paper adds to them, and their storage."""
