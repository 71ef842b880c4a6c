"""Takane: Tables 1 to 3 and the territorial map, on Hand's data."""

import numpy as np
import pandas as pd

import bayeslabels as bl
from reports.common import Page, quiet


def triple(values, digits=3):
    return ", ".join(f"{value:.{digits}f}" for value in values)


def main():
    page = Page("optimal_classifier", "Takane (1986)")
    printed = bl.datasets.hand(printed=True)
    rows = bl.datasets.hand()
    fit = bl.OptimalClassifier(rows, "group").fit()
    probit = bl.OptimalClassifier(rows, "group", likelihood="probit").fit()
    wrong = fit.predict(rows) != rows["group"]
    page.text("""
        This page repeats the example of the paper behind
        [`OptimalClassifier`](../docs/models/optimal-classifier.md), under the paper's table
        numbers. The method separates two groups. It gives each case a *score* whose sign is fixed
        by its group, and chooses the scores and the coefficients of a linear function to minimise
        the *criterion*, a normalised least squares distance between the scores and that function.
        The data are Hand's 49 computer users. The paper also uses Laurie's and Neal's data, but
        does not print them.
        """)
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
    first_scores = design @ np.linalg.lstsq(design, signs - signs.mean())[0]
    first_criterion = np.sqrt(
        (np.minimum(signs * first_scores, 0) ** 2).sum() / (first_scores**2).sum()
    )
    scaled = probit.params["coefficients"].values / np.linalg.norm(probit.scores())
    lines = {
        "criterion at the least squares start": (f"{first_criterion:.6f}", "0.184450"),
        "criterion at the end": (f"{fit.criterion:.6f}", "0.150588"),
        "coefficients": (triple(fit.params["coefficients"].values, 4), "-0.173, -0.045, 0.069"),
        "probit coefficients, on the same scale": (triple(scaled, 4), ""),
    }
    page.table(pd.DataFrame(lines, ["ours", "printed"]).T.rename_axis(""))
    page.text("""
        The printed values of the criterion divide by the sum of the squared fitted scores, although
        the paper's equation (6) divides by y'y, the sum of the squared scores. Only the start and
        the end of the iteration are compared. The paper does not give its formula for accelerating
        the steps between them, and the library uses the extrapolation SQUAREM. Probit regression is
        shown for comparison. It integrates the scores out where Takane optimises them, so it is a
        different estimate.
        """)

    page.heading("Table 3")
    optimal = fit.error_rates(2000)
    linear = fit.discriminant_function().error_rates(2000)
    lines = {
        "optimal classifier, bootstrap": (optimal["bootstrap"], "0.211, 0.274, 0.234"),
        "optimal classifier, leave-one-out": (optimal["leave_one_out"], "0.214, 0.286, 0.245"),
        "linear discriminant, bootstrap": (linear["bootstrap"], "0.303, 0.197, 0.258"),
        "linear discriminant, apparent (in the text)": (linear["apparent"], "0.000, 0.619, 0.265"),
    }
    table = pd.DataFrame(lines, ["ours", "printed"]).T.rename_axis("group 1, group 2, overall")
    page.table(table.assign(ours=table["ours"].map(triple)))
    page.text("""
        Each entry gives the fraction of cases that are misclassified in group 1, in group 2 and
        overall. The *apparent* rate is that on the fitted cases. Leave-one-out and the bootstrap,
        here with 2,000 samples, correct for its optimism.

        The optimal classifier's rates reproduce, and those of the linear discriminant function do
        not. Its printed apparent errors are 0 of 28 and 13 of 21, but the paper's own equation (A2)
        gives 6 of 28 and 7 of 21.
        """)
    page.heading("Figure 1")
    page.figure(fit.plot_territories().figure, "territories", "Territorial map of Hand's data")
    page.text("""
        The map shows which group the classifier assigns to each point. The paper gives no
        intervals, and [the calibration report](calibration.md) measures the coverage of the
        library's.
        """)
    page.write()


if __name__ == "__main__":
    with quiet():
        main()
