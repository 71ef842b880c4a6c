"""Real and simulated tables to try the library on. None needs a download.

`penguins`, `hand` and `solomon` load real tables, and `flip_labels` makes some of a table's labels
wrong. Each function whose name starts with `simulate` draws from one paper's design. It returns the
table that a user would have, and the true classes to score a model against.

Examples
--------
>>> import bayeslabels as bl
>>> rows, truth = bl.datasets.simulate_uncertain_labels(1000, epsilon=0.2)
>>> print(f"{(rows['label'] != truth).mean():.0%} of the given labels are wrong")
21% of the given labels are wrong
"""

from bayeslabels.datasets.examples import hand, penguins, solomon
from bayeslabels.datasets.simulate import (
    flip_labels,
    simulate_annotators,
    simulate_latent_classes,
    simulate_partial_labels,
    simulate_two_groups,
    simulate_uncertain_labels,
    simulate_unit_errors,
)

__all__ = [
    "flip_labels",
    "hand",
    "penguins",
    "simulate_annotators",
    "simulate_latent_classes",
    "simulate_partial_labels",
    "simulate_two_groups",
    "simulate_uncertain_labels",
    "simulate_unit_errors",
    "solomon",
]
