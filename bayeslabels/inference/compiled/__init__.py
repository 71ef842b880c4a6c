"""The compiled engine: EM and NUTS on one fused pass over the rows.

It is a faster way to the numbers that a model's PyMC function defines, for the factors it knows.

- `kernels/` has all the code that Numba compiles.
- An *accelerator* connects a density to its kernel, and holds its M-step. `accelerator` has the
  interface, and `normal`, `regression` and `votes` implement it. `labels` serves the label factors,
  and `row_terms` those whose weights differ by row.
- `model` puts a mixture's accelerators together, and lays out its rows.
- `objective` and `terms` are what the rest of the library calls. They use `em` and `nuts`.
- `any_prior` is the objective under priors that are PyMC distributions. `recording` and `scalars`
  put their graph on a tape, which a kernel evaluates.
- `large` is the search for a maximum on a very large table.
"""
