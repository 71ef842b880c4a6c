"""A scikit-learn classifier that expects some of its training labels to be wrong."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from bayeslabels.arrays import Array
from bayeslabels.data.build import build_table
from bayeslabels.data.table import read_weights
from bayeslabels.errors import InputError
from bayeslabels.papers.uncertain_labels.estimator import UncertainLabels


class UncertainLabelsClassifier(ClassifierMixin, BaseEstimator):
    """`UncertainLabels(...).fit(regularize=True)` behind scikit-learn's interface.

    Features are numbers, and may be NaN. The parameters are those of `UncertainLabels`.

    Attributes
    ----------
    classes_ : array
    result_ : Fit
        The underlying fit, with `review()` and `params`. Its classes are places in `classes_`.
    """

    def __init__(
        self,
        noise: str = "common",
        epsilon: Any = None,
        density: str = "gaussian",
        covariance: str = "shared",
        direction: str | None = None,
        priors: Any = None,
    ) -> None:
        self.noise = noise
        self.epsilon = epsilon
        self.density = density
        self.covariance = covariance
        self.direction = direction
        self.priors = priors

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:  # noqa: N803
        """Fit the model. Weights are frequencies, and constant columns are ignored."""
        values, y = validate_data(self, X, y, ensure_all_finite="allow-nan", dtype=float)
        check_classification_targets(y)
        frame = pd.DataFrame(values)
        weights = read_weights(frame, None if sample_weight is None else np.asarray(sample_weight))
        if not weights.any():
            raise InputError("All weights are zero. Give some rows a weight.")
        self.classes_, labels = np.unique(y, return_inverse=True)
        frame, labels, weights = frame[weights > 0], labels[weights > 0], weights[weights > 0]
        varying = list(frame.columns[frame.nunique() > 1])
        table = build_table(frame, labels, varying, weights=weights)
        options = self.get_params()
        if isinstance(self.epsilon, dict):
            places = {name: place for place, name in enumerate(self.classes_)}
            options["epsilon"] = {places.get(k, k): rate for k, rate in self.epsilon.items()}
        self.result_ = UncertainLabels(table, None, **options).fit(regularize=True)
        return self

    def predict_proba(self, X: Any) -> Array:  # noqa: N803
        """Give the (row, class) probabilities of the true class."""
        check_is_fitted(self)
        values = validate_data(self, X, reset=False, ensure_all_finite="allow-nan", dtype=float)
        chances = self.result_.predict_proba(pd.DataFrame(values))
        return chances.reindex(columns=range(len(self.classes_)), fill_value=0.0).to_numpy().copy()

    def predict(self, X: Any) -> Array:  # noqa: N803
        """Give the most probable true class."""
        best = self.predict_proba(X).argmax(axis=1)
        return self.classes_[best]
