"""Discriminant vectors, which two of the papers report."""
