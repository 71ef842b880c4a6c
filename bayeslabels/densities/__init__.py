"""p(features | class): each file holds one density's start, M-step, PyMC terms and simulator."""
