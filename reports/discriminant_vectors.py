"""Lichtenstein & Schwager's Corollary: the discriminant vectors, beside the traditional ones."""

from itertools import product

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.linalg import eigh

import bayeslabels as bl
from bayeslabels.arrays import draw_categories
from reports.common import study, with_error

MEANS = np.array([[0, 0], [4, 0], [1, 5]])
PROPORTIONS = np.array([0.5, 0.4, 0.1])
RATES = (0, 0.1, 0.2, 0.3, 0.4)
SIZES = (500, 2000, 8000, 32_000)
PICTURED = 8000  # the number of rows in the plot


def noise(epsilon):
    """Give the probability of each true class given each label, for three classes."""
    return (1 - 1.5 * epsilon) * np.eye(3) + epsilon / 2


def limits(epsilon):
    """Give the true first vector, and by Theorem 4 the limit of the traditional one."""
    between = np.cov(MEANS.T, aweights=PROPORTIONS @ noise(epsilon), bias=True)
    seen = np.cov((noise(epsilon) @ MEANS).T, aweights=PROPORTIONS, bias=True)
    return eigh(between)[1][:, -1], eigh(seen, np.eye(2) + between - seen)[1][:, -1]


def angle(a, b):
    return np.degrees(np.arccos(min(1, abs(a @ b) / np.linalg.norm(a) / np.linalg.norm(b))))


def trial(epsilon, rows, seed):
    """Give the angles between the true first vector and its two estimates, on one table."""
    rng = np.random.default_rng(seed)
    labels = rng.choice(3, rows, p=PROPORTIONS)
    values = MEANS[draw_categories(noise(epsilon)[labels], rng)] + rng.normal(size=(rows, 2))
    space = bl.UncertainLabels(values, labels).fit(starts=1).discriminants()
    names = {"maximum likelihood": "vectors", "traditional": "traditional_vectors"}
    angles = {k: angle(space[name].values[:, 0], limits(epsilon)[0]) for k, name in names.items()}
    return {"epsilon": epsilon, "rows": rows} | angles


def section(page):
    page.heading("The discriminant vectors")
    page.text("""
        The discriminant vectors are the directions that best separate the classes. The paper's
        Corollary says that their estimates are consistent if their eigenvalues differ. Here three
        classes have unit covariance and means (0, 0), (4, 0) and (1, 5), and their labels have the
        proportions 0.5, 0.4 and 0.1. The table gives the angle in degrees between the true first
        vector and its estimate, as a mean over 100 tables with 20% of the labels wrong. The plot
        varies that rate.
        """)
    cells = sorted({*product([0.2], SIZES), *product(RATES, [PICTURED])})
    runs = study(trial, [(*cell, seed) for cell in cells for seed in range(100)])
    table = runs.query("epsilon == 0.2").drop(columns="epsilon").groupby("rows")
    table = table.agg(lambda angles: with_error(angles, 1)).rename("{:,}".format)
    table.loc["limit"] = ["0", f"{angle(*limits(0.2)):.1f}"]
    page.table(pd.DataFrame(table))

    figure, ax = plt.subplots(figsize=(6, 3.6))
    grid = np.linspace(0, max(RATES))
    means = runs.query("rows == @PICTURED").groupby("epsilon")
    ax.plot(grid, [angle(*limits(rate)) for rate in grid], "C1", label="traditional, in the limit")
    ax.plot(means["traditional"].mean(), "C1o", label=f"traditional, {PICTURED:,} rows")
    ax.plot(means["maximum likelihood"].mean(), "C0s", label=f"this model, {PICTURED:,} rows")
    ax.set(xlabel="epsilon", ylabel="degrees from the true first vector", ylim=0)
    ax.legend(frameon=False)
    page.figure(figure, "vectors", "The traditional vector turns away as epsilon grows")
    page.text("""
        How far the traditional vector turns from the true one depends on the classes. Here the two
        eigenvalues are close, so it turns far. With one common epsilon and equally frequent labels,
        it does not turn at all.
        """)
