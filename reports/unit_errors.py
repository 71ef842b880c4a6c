"""Di Zio, Guarnera & Rocci: Tables 1 to 3."""

import pandas as pd

import bayeslabels as bl
from bayeslabels.inference import run
from bayeslabels.papers.base import fit_of
from reports import unit_starts
from reports.common import Page, quiet, study
from reports.unit_designs import PRINTED, Sample

REPLICATES = 100
TABLES = {"1": (1000, ["S0", "T0", "T1"]), "2": (500, ["S0", "T0", "T1"]), "3": (1000, ["T2"])}
MODELS = {"mixt": (1, "shared")} | {
    f"{family}{count}": (count, covariance)
    for family, covariance in (("homo", "shared"), ("hete", "per_component"))
    for count in range(2, 7)
}
OURS = ["hete by BIC", "skew-t", 'density="auto"']


def trial(design, size, seed):
    sample = Sample(design, size, seed)
    found, bics = {"optimal rule": sample.optimal()}, {}
    for name, (count, covariance) in MODELS.items():
        options = {"factor": sample.factor, "components": count, "covariance": covariance}
        model = bl.UnitErrors(sample.rows, **options)
        fit = fit_of(model, run.fit(model.definition, starts=2, tolerance=1e-3))
        found[name], bics[name] = sample.right(fit), fit.bic
    for family in ("homo", "hete"):
        names = [name for name in MODELS if name == "mixt" or name.startswith(family)]
        found[family] = min(names, key=bics.get)
    found["hete by BIC"] = found[found["hete"]]
    for name, density in zip(OURS[1:], ("skew_t", "auto"), strict=True):
        fit = bl.UnitErrors(sample.rows, factor=sample.factor, density=density).fit()
        found[name] = sample.right(fit)
    return found | {"design": design, "size": size, "skewed": "slant" in fit.params}


def column(found, design, size):
    """Write one design's column: the mean, the printed value, and how often BIC chose it."""
    own, printed = found.query("design == @design and size == @size"), PRINTED[design, size].split()
    chosen, cells = own["hete"].value_counts(), {}
    chosen = pd.concat([own["homo"].value_counts().drop("mixt", errors="ignore"), chosen])
    for place, name in enumerate(["optimal rule", *MODELS, *OURS]):
        cells[name] = f"{own[name].mean():.1f}" + "".join(f" ({v})" for v in printed[place:][:1])
    return pd.DataFrame({design: cells, f"{design}, BIC": chosen.astype(str)}, list(cells)).fillna(
        ""
    )


def main():
    page = Page("unit_errors", "Di Zio, Guarnera & Rocci (2007)")
    page.text(f"""
        Each entry is the mean number of rows given their right error pattern, over {REPLICATES}
        samples, with the printed value in parentheses. "mixt" is one Gaussian, "homo" shares a
        covariance among its components, and "hete" does not. Each fit has two starts. A BIC column
        counts how often a model was chosen within its family; for "mixt" the family is "hete". The
        last two lines are not in the paper: one skew-t density, and BIC's choice between that and
        one Gaussian.

        Only S0 reproduces as printed. With the stated one degree of freedom, T0's optimal rule gets
        about 842 rows right and not 975.65. No degrees of freedom are given for T1 and T2. And T1's
        benchmark is 97% in Table 1 but 88% in Table 2, though it cannot depend on the sample size.
        So T0, T1 and T2 have 5 degrees of freedom here, and are judged against the optimal rule on
        the same samples. The paper's (18) has a misplaced bracket; its updates are right.
        """)
    cells = [(design, size) for size, designs in TABLES.values() for design in designs]
    found = study(trial, [(*cell, seed) for cell in cells for seed in range(REPLICATES)])
    for number, (size, designs) in TABLES.items():
        page.heading(f"Table {number}: {size:,} rows")
        page.table(
            pd.concat([column(found, d, size) for d in designs], axis=1).rename_axis("model")
        )
    page.text("""
        The printed trend does not reproduce here: past two components, the heteroscedastic rule
        gets worse. In T2 a factor of 100 is under one standard deviation along the cloud's long
        axis.
        So a flexible density can take in rows that are wrong in both columns at almost no cost in
        likelihood, and the highest maximum is not the best rule.
        """)
    page.heading("Short of the optimal rule, at 1,000 rows")
    means = found[found["size"] == 1000].groupby("design")[["optimal rule", *OURS, "skewed"]].mean()
    table = (1 - means[OURS].div(means["optimal rule"], axis=0)).map("{:.2%}".format)
    page.table(table.assign(**{"auto takes skew-t": means["skewed"].map("{:.0%}".format)}))
    page.text("The designs are all skew-t or its limits, so they flatter that density.")
    table, ceiling = unit_starts.recipe(page, REPLICATES)
    early = table["x100, stop at 1"]
    page.text(f"""
        With the paper's start and an early stop, more components help a little: {early[2]:.1f} rows
        with two, and at best {early.iloc[1:6].max():.1f}. Run further, they do not. The printed
        level cannot be reached at a factor of 100 by any method: even with normal tails, the
        optimal rule of the stated design gets only {ceiling:.0f} rows right, and not 779.7. At a
        factor of 1000 the level is near the printed one and the rule gains from more components,
        though by less than in print. So Table 3 seems to come from an easier design than the text
        describes.
        """)
    unit_starts.starts(page)
    page.write()


if __name__ == "__main__":
    with quiet():
        main()
