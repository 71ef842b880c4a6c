"""Files: read a table from any format, write outputs safely, and make corrected copies.

The three ways in:

    read          `read_table`, which picks a format's reader
    write         outputs that are written whole or not at all
    copies        `corrected_copy`, which picks a format's copier

One folder to a format, with its reader beside its copier:

    text/         CSV and other delimited text, compressed or not
    workbook/     Excel's xlsx and xls
    parquet/      Parquet files, folders of them, and Delta tables
    statistical/  Stata, SPSS and SAS, which have one reader and a copier each

What the formats share:

    source        a file that has been read, and how to tell formats by their first bytes
    grid          finding the table among the cells of text or of a sheet
    edits         the cells to correct, and how to write a new number in an old one's style
    guard         reading a copy back, to prove that nothing else has changed
"""
