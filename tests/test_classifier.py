"""`UncertainLabelsClassifier` behaves as a scikit-learn estimator must."""

import numpy as np
import pytest
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import bayeslabels as bl


@pytest.mark.filterwarnings("ignore::bayeslabels.FitWarning", "ignore::bayeslabels.DataWarning")
@parametrize_with_checks([bl.UncertainLabelsClassifier()])
def test_it_passes_scikit_learns_own_checks(estimator, check):
    check(estimator)


def test_it_works_in_a_pipeline_and_a_grid_search(noisy):
    rows, truth = noisy
    x = rows.drop(columns="label")
    pipeline = make_pipeline(StandardScaler(), bl.UncertainLabelsClassifier())
    grid = {"uncertainlabelsclassifier__density": ["gaussian", "student", "logistic"]}
    search = GridSearchCV(pipeline, grid, cv=3, error_score="raise").fit(x, rows["label"])
    assert np.mean(search.predict(x) == truth) > 0.86
