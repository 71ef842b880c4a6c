"""The public models. Each picks parts; the shared core does the rest."""
