"""Excel workbooks: xlsx, and the old xls.

`reader` opens both kinds, with `plain_sheet` as its fast way through the usual XML, and `cells`
writes their values as text. `copier` corrects cells inside a sheet's XML, where `sheet_xml` finds
them. An xls file cannot be written, so `xls_to_xlsx` converts it first.
"""
