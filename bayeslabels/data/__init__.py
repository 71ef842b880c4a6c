"""From a user's frame to the one validated `Table` that every model reads.

Start with `table`, which defines it, and `build`, which makes one from a user's arguments.
`new_rows` codes further rows as a table's own were coded.

Steps on the way to a table:

- `frames` accepts pandas, Polars or an array, and finds the columns that arguments name.
- `screening` spots the columns that are no features, such as identifiers and dates.
- `columns` turns one column into floats or level codes.
- `missing` decides which cells stand for a missing value.
- `numbers` and `quantities` read numbers that are written as text, with or without a unit.
- `covariates` adds the columns that a model conditions on.
- `votes` and `vote_exports` read the labels of several annotators.
- `limits` refuses what is too large, and `notices` tells the user how cells were read.

What several models compute from a table:

- `moments` gives standard units, class means and the pooled covariance.
- `design` gives the design matrix of a regression.
- `rules` parses and finds balance rules, such as `sales + other == total`.

Files are read and written in `bayeslabels.io`.
"""
