"""The discriminant space, against its eigenproblem and scikit-learn's LDA."""

import numpy as np
from scipy import linalg
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

import bayeslabels as bl


def test_vectors_solve_the_eigenproblem(noisy, noisy_fit):
    x = noisy[0].drop(columns="label")
    discriminants = noisy_fit.discriminants()
    within = noisy_fit.params["covariance"].to_numpy()
    values, vectors = linalg.eigh(np.cov(x.T, bias=True) - within, within)
    np.testing.assert_allclose(discriminants["eigenvalues"], values[:0:-1], atol=1e-7)
    np.testing.assert_allclose(abs(discriminants["vectors"]), abs(vectors[:, :0:-1]), atol=1e-6)
    spread = np.sqrt(np.diag(within))[:, None]
    np.testing.assert_allclose(discriminants["standardised"], spread * discriminants["vectors"])
    expected = (x - x.mean()).to_numpy() @ discriminants["vectors"].to_numpy()
    np.testing.assert_allclose(noisy_fit.project(), expected, atol=1e-7)


def test_traditional_vectors_are_ldas_and_understate_the_separation(noisy, noisy_fit):
    rows = noisy[0]
    discriminants = noisy_fit.discriminants()
    lda = LinearDiscriminantAnalysis(solver="eigen").fit(rows.drop(columns="label"), rows["label"])
    np.testing.assert_allclose(abs(discriminants["traditional_vectors"]), abs(lda.scalings_[:, :2]))
    assert (discriminants["traditional_eigenvalues"] < 0.7 * discriminants["eigenvalues"]).all()


def test_posterior_intervals_surround_the_fit(birds):
    model = bl.UncertainLabels(birds, "species")
    fit = model.fit()
    posterior = model.sample(progress=False)
    discriminants = posterior.discriminants()
    for name, values in fit.discriminants(traditional=False).items():
        assert (
            (discriminants[f"{name}_low"] < values) & (values < discriminants[f"{name}_high"])
        ).all()
    projected = posterior.project()
    for axis, values in fit.project().items():
        assert values.between(projected[f"{axis}_low"], projected[f"{axis}_high"]).all()


def test_a_missing_cell_is_projected_at_its_conditional_mean(noisy, noisy_fit):
    x = noisy[0].drop(columns="label")
    design = np.c_[np.ones(len(x)), x[["x2", "x3"]]]
    filled = x.assign(x1=design @ np.linalg.lstsq(design, x["x1"])[0])
    gaps = noisy_fit.project(x.assign(x1=np.nan))
    np.testing.assert_allclose(gaps, noisy_fit.project(filled), atol=1e-6)
