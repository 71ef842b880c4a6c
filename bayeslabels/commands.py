"""What each command does."""

from __future__ import annotations

from argparse import Namespace
from functools import partial

from bayeslabels.data.read import read_table
from bayeslabels.data.write import check_not_input, write_csv, write_together
from bayeslabels.papers.uncertain_labels import UncertainLabels


def audit(options: Namespace) -> None:
    """Find the labels that are probably wrong."""
    path = options.out / "review.csv"
    check_not_input([path], [options.file])
    names = ("sheet", "encoding", "delimiter", "decimal", "header", "missing")
    frame = read_table(options.file, **{name: getattr(options, name) for name in names})
    model = UncertainLabels(
        frame, options.label, options.features, trusted=options.trusted, weights=options.weights
    )
    result = model.fit(seed=options.seed) if options.quick else model.sample(seed=options.seed)
    write_together({path: partial(write_csv, result.review().reset_index())})
    print(f"{result}\nWrote {path}")
