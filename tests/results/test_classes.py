"""The shape of the result classes, and what they do with a density that is not normal."""

import copy
import gc
import weakref

import pytest

import bayeslabels as bl
import bayeslabels.loading  # imports every result class
from bayeslabels.results.base import Result
from tests.cases import build


def descendants(kind):
    children = set(kind.__subclasses__())
    return children.union(*map(descendants, children))


RESULT_CLASSES = sorted(descendants(Result), key=lambda kind: kind.__name__)


def test_the_classes_below_include_the_audit_and_the_results_of_from_pymc():
    names = {kind.__name__ for kind in RESULT_CLASSES}
    assert {"Audit", "ReviewedMixture", "UnitPosterior", "AnnotatorFit"} <= names


@pytest.mark.parametrize("kind", RESULT_CLASSES, ids=lambda kind: kind.__name__)
def test_a_result_has_at_most_five_classes_above_object(kind):
    assert len(kind.__mro__[:-1]) <= 5


@pytest.mark.parametrize("name", ["uncertain", "units"])
def test_what_is_cached_for_a_result_does_not_keep_it_alive(name):
    fit = build(name)[0].fit()
    repr(fit)
    reference = weakref.ref(fit)
    del fit
    gc.collect()
    assert reference() is None


def fit_as_if_not_normal(name, monkeypatch):
    """Fit a case, and then let its density deny that `means` and `covariance` are a normal's."""
    fit = copy.copy(build(name)[0].fit())  # a copy has nothing cached
    monkeypatch.setattr(fit.record.mixture.density, "is_normal", False)
    return fit


@pytest.mark.parametrize("name", ["uncertain", "partial"])
def test_only_a_normal_density_has_a_discriminant_space(name, monkeypatch, tmp_path):
    fit = fit_as_if_not_normal(name, monkeypatch)
    with pytest.raises(bl.InputError, match="class means"):
        fit.discriminants()
    assert "Discriminant space" not in fit.report(tmp_path / "report.html").read_text()


def test_only_a_normal_density_has_a_linear_rule(monkeypatch):
    with pytest.raises(bl.InputError, match="linear only"):
        fit_as_if_not_normal("partial", monkeypatch).rule()


def test_only_a_normal_density_has_contours_under_the_unit_errors(monkeypatch):
    from matplotlib.contour import ContourSet
    from matplotlib.figure import Figure

    ax = fit_as_if_not_normal("units", monkeypatch).plot_patterns(ax=Figure().subplots())
    assert ax.collections
    assert not any(isinstance(artist, ContourSet) for artist in ax.collections)
