"""Tables to try the library on: three real ones, and a seeded simulator of each paper's design.

A simulator returns the table that a user would have, and the hidden truth to score a model by.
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
