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
from bayeslabels.papers.prior_use import given_names, turn_down_unused
from bayeslabels.papers.uncertain_labels.model import UncertainLabels


class UncertainLabelsClassifier(ClassifierMixin, BaseEstimator):
    """`UncertainLabels(...).fit(regularize=True)` behind scikit-learn's interface.

    Features are numbers, and may be NaN.

    Parameters
    ----------
    noise : {"common", "per_class", "matrix", "ordinal", "none"}
        The form of the labels' errors. This and the rest are as for `UncertainLabels`.
    epsilon : number, sequence, mapping by class, or matrix, optional
        Known error rates, held fixed.
    density : {"gaussian", "student", "poisson", "logistic"} or Density
        How the features are distributed within a class.
    covariance : {"shared", "per_class", "diagonal"}
        The form of a Gaussian or Student density's covariance.
    direction : {"true_given_label", "label_given_true"}, optional
        Which matrix `noise` and `epsilon` describe.
    priors : Priors or dict, optional
        The defaults are scaled to the data.

    Attributes
    ----------
    classes_ : array
        The labels that were seen, sorted.
    result_ : Fit
        The underlying fit, with `review()` and `params`. Its classes are indices into `classes_`.
    """

    def __init__(
        self,
        noise: str = "common",
        epsilon: Any = None,
        density: Any = "gaussian",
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
        """Fit the model.

        Parameters
        ----------
        X : (rows, features) array or frame
            Constant columns are ignored.
        y : (rows,) array
            The labels, of which some may be wrong.
        sample_weight : (rows,) array, optional
            How many individuals each row stands for.

        Returns
        -------
        UncertainLabelsClassifier
            This classifier.
        """
        values, y = validate_data(self, X, y, ensure_all_finite="allow-nan", dtype=float)
        check_classification_targets(y)
        frame = pd.DataFrame(values)
        weights = read_weights(frame, None if sample_weight is None else np.asarray(sample_weight))
        if not weights.any():
            raise InputError("All weights are zero. Give some rows a weight.")
        self.classes_, labels = np.unique(y, return_inverse=True)

        used = weights > 0
        frame = frame[used]
        varying = list(frame.columns[frame.nunique() > 1])
        table = build_table(frame, labels[used], varying, weights=weights[used])

        options = self.get_params()
        if isinstance(self.epsilon, dict):
            index_of = {name: index for index, name in enumerate(self.classes_)}
            rates = self.epsilon.items()
            options["epsilon"] = {index_of.get(name, name): rate for name, rate in rates}
        model = UncertainLabels(table, None, **options)
        turn_down_unused(model.definition, given_names(self.priors))
        self.result_ = model.fit(regularize=True)
        return self

    def predict_proba(self, X: Any) -> Array:  # noqa: N803
        """Give the probabilities of the true class.

        Parameters
        ----------
        X : (rows, features) array or frame

        Returns
        -------
        (rows, classes) array
            Its columns are in the order of `classes_`.
        """
        check_is_fitted(self)
        values = validate_data(self, X, reset=False, ensure_all_finite="allow-nan", dtype=float)
        probabilities = self.result_.predict_proba(pd.DataFrame(values))
        every_class = range(len(self.classes_))  # one may have had only rows of weight zero
        return probabilities.reindex(columns=every_class, fill_value=0.0).to_numpy().copy()

    def predict(self, X: Any) -> Array:  # noqa: N803
        """Give the most probable true class.

        Parameters
        ----------
        X : (rows, features) array or frame

        Returns
        -------
        (rows,) array
            Entries of `classes_`.
        """
        best = self.predict_proba(X).argmax(axis=1)
        return self.classes_[best]
