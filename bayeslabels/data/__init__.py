"""Files and frames in, one validated table out, and files out."""
