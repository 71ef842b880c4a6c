"""The report's page and plots, and for each check a table that fails it."""

import re
from html.parser import HTMLParser

import matplotlib.pyplot as plt
import numpy as np
import pytest

import bayeslabels as bl
from bayeslabels import datasets
from tests.cases import CORE
from tests.fitted import mode_of, posterior_of

pytestmark = pytest.mark.filterwarnings("ignore::bayeslabels.FitWarning")
REFUSED_PLOTS = {"logistic": {"plot_discriminants"}, "profile": {"plot_pareto_k"}}


class Tags(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.found = []
        self.feed(text)

    def handle_starttag(self, tag, attrs):
        self.found.append((tag, dict(attrs)))


def status(result, name):
    check = result.checks().loc[name]
    assert bool(check["advice"]) == (check["status"] != "pass")
    return check["status"]


def test_a_right_model_passes_and_the_page_leads_with_the_finding(noisy_posterior, tmp_path):
    assert set(noisy_posterior.checks()["status"]) == {"pass"}
    page = noisy_posterior.report(tmp_path / "report.html").read_text()
    assert re.findall("<h2>(.*)</h2>", page) == [
        "Rows to review",
        "Class proportions",
        "Noise matrix",
        "Error rate",
        "Discriminant space",
        "Checks",
        "Predictive fit",
        "Leave-one-out",
        "Sampler",
    ]
    assert page.index("Estimated error rate") < page.index("checks pass") < page.index("<h2>")
    links = [
        value
        for _, attrs in Tags(page).found
        for key, value in attrs.items()
        if key in ("src", "href")
    ]
    assert len(links) == 10
    assert all(link.startswith(("data:image/png", "#")) for link in links)


def test_users_text_is_escaped_in_the_page_and_in_plots(noisy, tmp_path):
    names = {"a": "<script>alert(1)</script>", "b": r"$\broken{ or $5", "c": "_hidden"}
    rows = noisy[0].replace({"label": names}).rename(columns={"label": "<i>", "x1": "$x^$"})
    posterior = bl.UncertainLabels(rows, "<i>", noise="per_class").sample(100, progress=False)
    for text in (posterior.report(tmp_path / "report.html").read_text(), posterior._repr_html_()):
        tags = [tag for tag, _ in Tags(text).found]
        assert "i" not in tags
        assert tags.count("script") == ("<html" in text)  # the page's own
    assert "&lt;script&gt;" in (tmp_path / "report.html").read_text()
    assert len(posterior.plot_discriminants().get_legend().get_texts()) == 4


@pytest.mark.parametrize("name", CORE)
def test_every_plot_takes_and_returns_axes(name):
    for result in (mode_of(name), posterior_of(name)):
        plots = {method for method in dir(result) if method.startswith("plot_")}
        for method in plots - REFUSED_PLOTS.get(name, set()):
            figure, ax = plt.subplots()
            assert getattr(result, method)(ax=ax) is ax
            assert ax.has_data()
            plt.close(figure)


@pytest.mark.usefixtures("unrendered_figures")
def test_stuck_chains_fail_every_sampler_check(noisy_posterior, tmp_path):
    rng = np.random.default_rng(0)
    draws = noisy_posterior.record.draws
    order = np.argsort(draws["epsilon"])  # each chain then covers its own quarter
    statistics = {
        "energy": rng.normal(size=(4, 1000)).cumsum(1),
        "diverging": rng.random((4, 1000)) < 0.1,
    }
    stuck = {name: values[order] for name, values in draws.items()}
    broken = type(noisy_posterior)(noisy_posterior.model, stuck, statistics=statistics, chains=4)
    for name in ("R-hat", "Effective sample size", "Divergences", "Energy"):
        assert status(broken, name) == "fail"
    assert "Do not rely" in broken.report(tmp_path / "report.html").read_text()


def test_heavy_tails_and_unequal_covariances_that_pass_for_errors_fail():
    rows, _ = datasets.simulate_uncertain_labels(1500, 2, 2, epsilon=0, distance=2.5)
    wide = rows["label"] == "a"
    rows.loc[wide, ["x1", "x2"]] = 1.25 + 5 * (rows.loc[wide, ["x1", "x2"]] - [1.25, 0])
    fit = bl.UncertainLabels(rows, "label").fit()
    assert status(fit, "Shape of the classes") == status(fit, "Predictive fit") == "fail"
    mended = bl.UncertainLabels(rows, "label", covariance="per_class").fit()
    assert status(mended, "Shape of the classes") == status(mended, "Predictive fit") == "pass"


def test_a_curved_boundary_fails_the_label_check():
    rows, _ = datasets.simulate_two_groups(2000, skew=0)
    rows["label"] = rows["x1"] + 3 * np.sin(3 * rows["x1"]) > 0
    assert (
        status(bl.OptimalClassifier(rows, "label", likelihood="probit").fit(), "Predictive fit")
        == "fail"
    )


def test_a_prior_at_odds_with_the_data_fails(noisy):
    model = bl.UncertainLabels(noisy[0], "label", priors={"epsilon": (200, 300)})
    assert status(model.sample(progress=False), "Prior sensitivity") == "fail"


def test_an_overfitted_model_fails_loo_and_laplace():
    model = bl.UncertainLabels(
        datasets.simulate_uncertain_labels(30, 12)[0], "label", priors={"covariance_rows": 1}
    )
    assert status(model.sample(progress=False), "Leave-one-out") == "fail"
    assert status(model.sample(method="laplace"), "Laplace approximation") == "fail"


def test_useless_features_fail_the_overlap_check():
    rows, _ = datasets.simulate_uncertain_labels(3000, 2, 2, distance=0)
    assert status(bl.UncertainLabels(rows, "label", epsilon=0.1).fit(), "Class overlap") == "fail"


def test_an_unidentified_or_unfinished_fit_fails():
    fit = bl.LatentClasses(
        datasets.simulate_latent_classes(200, [[0.2] * 2, [0.8] * 2])[0], classes=3
    ).fit()
    fit.converged = False
    assert status(fit, "Identification") == status(fit, "Convergence") == "fail"
