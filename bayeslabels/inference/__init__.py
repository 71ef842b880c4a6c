"""What estimates a model: PyMC for any, and faster engines for those that allow them."""
