"""McLachlan & Ganesalingam (1980)."""
