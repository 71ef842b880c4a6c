"""Files: each format's reader, and the copier that writes its corrected copy."""
