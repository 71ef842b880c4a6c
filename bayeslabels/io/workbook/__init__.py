"""Excel workbooks: xlsx, and the old xls.

`reader` opens both kinds, and `cells` writes their values as text. `plain_sheet` and
`shared_strings` replace openpyxl's slowest steps. `copier` corrects cells inside a sheet's XML,
where `sheet_xml` finds them. An xls file cannot be written, so `xls_to_xlsx` converts it first.
"""
