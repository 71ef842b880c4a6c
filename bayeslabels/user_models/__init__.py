"""Results from PyMC models that users wrote or extended."""
