"""Studies and benchmarks. `python -m reports.NAME` writes `NAME.md` beside its script."""
