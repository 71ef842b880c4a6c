"""Di Zio, Guarnera & Rocci: Tables 1 to 3."""

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.mixture import GaussianMixture

import bayeslabels as bl
from bayeslabels.datasets import simulate
from bayeslabels.papers.base import fit_of
from reports.common import Page, met, study

REPLICATES = 100
TABLES = {"1": (1000, ["S0", "T0", "T1"]), "2": (500, ["S0", "T0", "T1"]), "3": (1000, ["T2"])}
MODELS = {"mixt": (1, "shared")} | {
    f"{family}{count}": (count, covariance)
    for family, covariance in (("homo", "shared"), ("hete", "per_component"))
    for count in range(2, 7)
}
PRINTED = {  # the benchmark, then the models in order; the scan of Table 3 ends early
    ("S0", 1000): "985.2 985.1 985.1 984.9 984.8 983.9 983.2 985.0 985.0 984.9 984.2 983.1",
    ("T0", 1000): "975.7 973.2 971.4 970.0 968.7 967.2 964.7 975.2 975.1 974.5 973.9 973.7",
    ("T1", 1000): "972.6 954.4 952.3 958.0 958.2 958.2 956.8 968.2 969.4 969.4 969.8 969.7",
    ("S0", 500): "492.5 492.6 492.5 492.4 492.1 491.6 490.5 492.4 492.0 492.1 491.4 490.5",
    ("T0", 500): "487.6 487.4 485.9 485.1 484.6 483.4 481.9 487.5 487.0 486.7 486.0 484.9",
    ("T1", 500): "439.5 340.3 413.1 418.9 419.1 420.0 421.4 408.1 427.5 431.3 430.9 430.2",
    ("T2", 1000): "779.7 596.1 629.9 701.2 709.8 720.7 726.8",
}
TARGETS = {"S0": 0.003, "T0": 0.01, "T1": 0.01, "T2": 0.03}


def true_density(design):
    """Give the log density of the error-free logs, less a constant (Azzalini & Capitanio 2003)."""
    scale, df, shape, _ = simulate.UNIT_DESIGNS[design]
    dispersion = scale * simulate.UNIT_DISPERSION

    def log_density(logs):
        z = logs - simulate.UNIT_LOCATION
        distances = (z @ np.linalg.inv(dispersion) * z).sum(axis=1)
        if np.isinf(df):
            return -distances / 2
        tilt = z / np.sqrt(np.diag(dispersion)) @ shape * np.sqrt((df + 2) / (distances + df))
        return -(df + 2) / 2 * np.log1p(distances / df) + stats.t.logcdf(tilt, df + 2)

    return log_density


def trial(design, size, seed):
    rows, truth = simulate.simulate_unit_errors(size, design, seed=seed)
    factor, logs = simulate.UNIT_DESIGNS[design][3], np.log(rows.to_numpy())
    wrong = np.transpose([truth.str.contains(f"{name} x") for name in rows])
    shifts, true = np.log(factor) * simulate.UNIT_PATTERNS, wrong @ [2, 1]

    def right_by(log_density):
        scores = np.transpose([log_density(logs - shift) for shift in shifts])
        return ((scores + np.log(simulate.UNIT_SHARES)).argmax(axis=1) == true).sum()

    found, bics = {"optimal rule": right_by(true_density(design))}, {}
    for name, (count, covariance) in MODELS.items():
        model = bl.UnitErrors(rows, factor=factor, components=count, covariance=covariance)
        fit = fit_of(model, model.definition.fit(starts=2, tolerance=1e-3))
        found[name], bics[name] = (fit.review()["suggested"].sort_index() == truth).sum(), fit.bic
    for family in ("homo", "hete"):
        names = [name for name in MODELS if name == "mixt" or name.startswith(family)]
        found[family] = min(names, key=bics.get)
    found["hete by BIC"] = found[found["hete"]]
    clean = GaussianMixture(MODELS[found["hete"]][0], random_state=0).fit(logs - shifts[true])
    return found | {"design": design, "size": size, "told": right_by(clean.score_samples)}


def column(found, design, size):
    """Write one design's column: the mean, the printed value, and how often BIC chose it."""
    own, printed = found.query("design == @design and size == @size"), PRINTED[design, size].split()
    chosen, cells = own["hete"].value_counts(), {}
    chosen = pd.concat([own["homo"].value_counts().drop("mixt", errors="ignore"), chosen])
    for place, name in enumerate(["optimal rule", *MODELS, "hete by BIC"]):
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
        counts how often a model was chosen within its family; for "mixt" the family is "hete".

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
    page.heading("The BIC choice against the optimal rule")
    means = found[found["size"] == 1000].groupby("design")[["optimal rule", "hete by BIC", "told"]]
    means = means.mean()
    short, told = (1 - means[name] / means["optimal rule"] for name in ("hete by BIC", "told"))
    table = pd.DataFrame({"short by": short, "target": TARGETS, "if told the patterns": told})
    page.table(
        table.map("{:.2%}".format)
        .assign(verdict=(short <= table["target"]).map(met))
        .rename_axis("design")
    )
    page.text("""
        "If told the patterns" is a Gaussian mixture of the same size, fitted to the truly clean
        logs and given the true shares. It shows what the mixture's shape costs. The rest of a
        shortfall is the cost of learning the density from rows whose patterns are unknown. In T2 a
        factor of 100 is under one standard deviation along the cloud's long axis, so moving mass
        from "both columns wrong" into the clean density hardly changes the likelihood.
        """)
    page.write()


if __name__ == "__main__":
    main()
