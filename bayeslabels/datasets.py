"""Example tables, and a seeded simulator of each paper's design."""

from bayeslabels.data.examples import penguins
from bayeslabels.data.simulate import flip_labels, simulate_uncertain_labels

__all__ = ["flip_labels", "penguins", "simulate_uncertain_labels"]
