"""Fit and Posterior, their comparison and their storage. Nothing here knows a paper."""
