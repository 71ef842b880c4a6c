"""Delimited text: CSV and its kin, in any encoding, compressed or not.

`compression` turns a file into bytes, `encoding` turns those into text, and `reader` splits that
into rows. `copier` corrects cells in the same text, and goes back the same way.
"""
