"""Rows that stay on a Dask cluster. No other folder imports Dask."""
