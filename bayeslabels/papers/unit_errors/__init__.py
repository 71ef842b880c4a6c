"""Di Zio, Guarnera & Rocci (2007)."""
