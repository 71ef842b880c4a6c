"""The files of statistical packages: Stata, SPSS and SAS.

ReadStat reads them all, so they have one `reader`. It would lose some of a file's metadata if it
wrote it, so each format has its own copier, which patches the cells' bytes: `stata`, `spss`,
`spss_portable` and `sas`.
"""
