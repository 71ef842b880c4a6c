"""Di Zio, Guarnera & Rocci: Tables 1 to 3."""

import pandas as pd

import bayeslabels as bl
from bayeslabels.inference import run
from bayeslabels.papers.base import fit_of
from reports import unit_starts
from reports.common import Page, quiet, study
from reports.unit_designs import PRINTED, Sample

REPLICATES = 100
# The rows and the designs of each of the paper's tables.
TABLES = {"1": (1000, ["S0", "T0", "T1"]), "2": (500, ["S0", "T0", "T1"]), "3": (1000, ["T2"])}
MODELS = {"mixt": (1, "shared")} | {
    f"{family}{count}": (count, covariance)
    for family, covariance in (("homo", "shared"), ("hete", "per_component"))
    for count in range(2, 7)
}
OURS = ["hete by BIC", "skew-t", 'density="auto"']


def trial(design, size, seed):
    """Count the rows that each model gets right in one sample, and note which ones BIC chooses."""
    sample = Sample(design, size, seed)
    outcome = {"optimal rule": sample.optimal()}
    bics = {}
    for name, (count, covariance) in MODELS.items():
        options = {"factor": sample.factor, "components": count, "covariance": covariance}
        model = bl.UnitErrors(sample.rows, **options)
        fit = fit_of(model, run.fit(model.definition, starts=2, tolerance=1e-3))
        outcome[name] = sample.right(fit)
        bics[name] = fit.bic

    for family in ("homo", "hete"):
        names = [name for name in MODELS if name == "mixt" or name.startswith(family)]
        outcome[family] = min(names, key=bics.get)
    outcome["hete by BIC"] = outcome[outcome["hete"]]

    skew_t = bl.UnitErrors(sample.rows, factor=sample.factor, density="skew_t").fit()
    auto = bl.UnitErrors(sample.rows, factor=sample.factor, density="auto").fit()
    outcome["skew-t"] = sample.right(skew_t)
    outcome['density="auto"'] = sample.right(auto)
    return outcome | {"design": design, "size": size, "skewed": "slant" in auto.params}


def column(runs, design, size):
    """Tabulate one design: each model's mean, its printed value, and how often BIC chose it."""
    samples = runs.query("design == @design and size == @size")
    homo_counts = samples["homo"].value_counts().drop("mixt", errors="ignore")
    chosen = pd.concat([homo_counts, samples["hete"].value_counts()])

    in_paper = ["optimal rule", *MODELS]
    cells = {name: f"{samples[name].mean():.1f}" for name in [*in_paper, *OURS]}
    for name, printed in zip(in_paper, PRINTED[design, size].split(), strict=True):
        cells[name] += f" ({printed})"
    columns = {design: cells, f"{design}, BIC": chosen.astype(str)}
    return pd.DataFrame(columns, list(cells)).fillna("")


def main():
    page = Page("unit_errors", "Di Zio, Guarnera & Rocci (2007)")
    page.text(f"""
        This page repeats the simulations of the paper behind
        [`UnitErrors`](../docs/models/unit-errors.md). Each sample has two columns, and some values
        are multiplied by a known factor, as if given in the wrong unit. A row's *error pattern*
        says which of its values are. The correct values' logs follow one of four designs: S0 is
        normal, T0 has Student's heavy tails, and T1 and T2 are skew-t. The factor is 100 in T2, and
        1000 in the others.

        Each entry of Tables 1 to 3 is the number of rows whose most probable pattern is the true
        one, as a mean over {REPLICATES} samples. The paper's value is in parentheses. The *optimal
        rule* knows the true density and the patterns' probabilities, so no fitted model can be
        expected to beat it.

        The other lines are models of the correct values' logs, under the paper's names. "mixt" is
        one Gaussian. "homo2" to "homo6" are mixtures of two to six Gaussian components that share a
        covariance. In "hete2" to "hete6" each component has its own. Each is fitted from two
        starting points. A BIC column counts the samples in which the Bayesian information criterion
        chose that model within its family, "homo" or "hete". "mixt" competes in both, and its count
        is that for "hete".

        The last three lines have no printed value. "hete by BIC" is the model that BIC chose in
        that family, "skew-t" is one skew-t density, and `density="auto"` is BIC's choice between
        that and one Gaussian.

        Only S0 reproduces as printed, and the other designs cannot be rebuilt from the paper's
        text. With its stated one degree of freedom, T0's optimal rule gets about 842 rows right,
        and not the printed 975.65. No degrees of freedom are given for T1 and T2. And T1's optimal
        rule gets 97% right in the paper's Table 1 but 88% in its Table 2, though that cannot depend
        on the sample size. So T0, T1 and T2 have 5 degrees of freedom here, and each model should
        be compared with the optimal rule on the same samples. The paper's equation (18) has a
        misplaced bracket, but its EM updates are right.
        """)
    cells = [(design, size) for size, designs in TABLES.values() for design in designs]
    runs = study(trial, [(*cell, seed) for cell in cells for seed in range(REPLICATES)])
    for number, (size, designs) in TABLES.items():
        page.heading(f"Table {number}: {size:,} rows")
        columns = [column(runs, design, size) for design in designs]
        page.table(pd.concat(columns, axis=1).rename_axis("model"))
    page.text("""
        In the paper's Table 3, more components always help. Here the "hete" models get worse past
        two. In T2, a factor of 100 moves a row by less than one standard deviation along the long
        axis of the data. So a flexible density can absorb the rows that are wrong in both columns
        at almost no cost in likelihood, and the fit with the highest likelihood is not the best
        classifier.
        """)
    page.heading("Short of the optimal rule, at 1,000 rows")
    means = runs[runs["size"] == 1000].groupby("design")[["optimal rule", *OURS, "skewed"]].mean()
    table = (1 - means[OURS].div(means["optimal rule"], axis=0)).map("{:.2%}".format)
    page.table(table.assign(**{"auto takes skew-t": means["skewed"].map("{:.0%}".format)}))
    page.text("""
        The first three columns of figures say how many fewer rows a model gets right than the
        optimal rule does, in percent. The last says how often `density="auto"` chose the skew-t.
        Every design is a skew-t or a special case of one, so the comparison favours that density.
        """)
    table, ceiling = unit_starts.recipe(page, REPLICATES)
    early = table["x100, stop at 1"]
    page.text(f"""
        At a factor of 100 and the earliest stop, more components help a little: {early[2]:.1f} rows
        are right with two, and {early.iloc[1:6].max():.1f} with the best number. When EM runs
        longer, they do not help. No method can reach the printed values at this factor: even with
        normal tails, the optimal rule of the stated design gets only {ceiling:.0f} rows right, and
        not 779.7. At a factor of 1000 the values are near the printed ones, and more components
        help, though less than in the paper. So its Table 3 seems to come from an easier design than
        its text describes.
        """)
    unit_starts.starts(page)
    page.write()


if __name__ == "__main__":
    with quiet():
        main()
