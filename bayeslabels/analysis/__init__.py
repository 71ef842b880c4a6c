"""What follows from a fit: label vectors, discriminants, tests, error rates and LOO."""
