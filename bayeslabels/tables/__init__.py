"""Files and frames in, one validated table out; example data and simulators."""
