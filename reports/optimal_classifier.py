"""Takane: Tables 1 to 3 and the territorial map, on Hand's data."""

import numpy as np
import pandas as pd

import bayeslabels as bl
from reports.common import Page, quiet


def triple(values, digits=3):
    return ", ".join(f"{value:.{digits}f}" for value in values)


def main():
    page, printed = Page("optimal_classifier", "Takane (1986)"), bl.datasets.hand(printed=True)
    rows = bl.datasets.hand()
    fit = bl.OptimalClassifier(rows, "group").fit()
    probit = bl.OptimalClassifier(rows, "group", likelihood="probit").fit()
    wrong = fit.predict(rows) != rows["group"]
    page.text("Laurie's and Neal's data are not printed in the paper, so only Hand's are used.")
    page.heading("Table 1")
    page.text(f"""
        The 49 scores differ from the printed ones by at most
        {(fit.scores() - printed["score"]).abs().max():.3f}. The misclassified cases are
        {", ".join(map(str, rows.index[wrong]))}, which
        {"are" if (wrong == printed["misclassified"].astype(bool)).all() else "are **not**"} the
        printed twelve.
        """)

    page.heading("Table 2")
    design = np.c_[np.ones(len(rows)), rows[["x1", "x2"]]]
    signs = np.where(rows["group"] == 1, 1.0, -1.0)
    first = design @ np.linalg.lstsq(design, signs - signs.mean())[0]
    start = np.sqrt((np.minimum(signs * first, 0) ** 2).sum() / (first**2).sum())
    scaled = probit.params["coefficients"].values / np.linalg.norm(probit.scores())
    lines = {
        "criterion at the least squares start": (f"{start:.6f}", "0.184450"),
        "criterion at the end": (f"{fit.criterion:.6f}", "0.150588"),
        "coefficients": (triple(fit.params["coefficients"].values, 4), "-0.173, -0.045, 0.069"),
        "probit coefficients, on the same scale": (triple(scaled, 4), ""),
    }
    page.table(pd.DataFrame(lines, ["ours", "printed"]).T.rename_axis(""))
    page.text("""
        The printed criterion divides by the sum of squared fitted scores, and not by y'y as the
        paper's (6) does. The paper does not print its acceleration formula, so the steps between
        these ends differ: the library uses SQUAREM. Probit regression integrates the scores out
        where Takane maximises over them, so it is a different estimate.
        """)

    page.heading("Table 3")
    optimal, linear = (own.error_rates(2000) for own in (fit, fit.discriminant_function()))
    lines = {
        "optimal classifier, bootstrap": (optimal["bootstrap"], "0.211, 0.274, 0.234"),
        "optimal classifier, leave-one-out": (optimal["leave_one_out"], "0.214, 0.286, 0.245"),
        "linear discriminant, bootstrap": (linear["bootstrap"], "0.303, 0.197, 0.258"),
        "linear discriminant, apparent (in the text)": (linear["apparent"], "0.000, 0.619, 0.265"),
    }
    table = pd.DataFrame(lines, ["ours", "printed"]).T.rename_axis("group 1, group 2, overall")
    page.table(table.assign(ours=table["ours"].map(triple)))
    page.text("""
        The bootstrap has 2,000 samples. The optimal classifier's rates reproduce. The linear
        discriminant's do not: its printed apparent errors, 0 of 28 and 13 of 21, do not follow from
        the paper's (A2), which gives 6 of 28 and 7 of 21.
        """)
    page.heading("Figure 1")
    page.figure(fit.plot_territories().figure, "territories", "Territorial map of Hand's data")
    page.text("The paper has no intervals. [The calibration](calibration.md) measures ours.")
    page.write()


if __name__ == "__main__":
    with quiet():
        main()
