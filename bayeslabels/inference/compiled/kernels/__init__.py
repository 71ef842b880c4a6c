"""All compiled code: one pass over the rows gives the log-likelihood, the E-step and the gradient.

`tiles` lays the rows out, `sweep` is the pass, and `discrete` handles labels and categorical
columns. `row_terms` adds the label terms that differ by row. Each density has a module with one
named tuple that meets `sweep.Density`, and `tape` evaluates any other prior than the usual ones.
Python enters through `calls`, and nutpie through `target`, which `callbacks` compiles for it. The
audit's model has a kernel and a target apart, in `audit` and `audit_target`.

The disk cache is keyed by the source of this folder, so any edit here recompiles every kernel.
The compiler may regroup sums and products, so even naming a part of an expression can change the
last bit of a result, and with it a seeded sampler's draws.
"""
