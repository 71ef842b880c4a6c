"""Parquet: one file, a folder of them, or a Delta table.

`reader` reads any of those as one table, and asks `delta` which files a Delta table has now.
`copier` corrects cells of one file, and `footer` restores the column types that Arrow cannot write.
`bayeslabels.dask.folders` builds on these to read and copy a folder in partitions.
"""
