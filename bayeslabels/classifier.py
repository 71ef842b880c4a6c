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
    """A scikit-learn classifier that expects some of its training labels to be wrong.

    It runs `UncertainLabels(...).fit(regularize=True)`, and its options are those of
    `UncertainLabels`. The features must be numbers, and may be NaN.

    Parameters
    ----------
    noise : {"common", "per_class", "matrix", "ordinal", "none"}, default "common"
        The form of the labels' errors.
    epsilon : number, sequence, mapping by class, or matrix, optional
        Error rates that are known, and so are not estimated.
    density : {"gaussian", "student", "poisson", "logistic"} or Density, default "gaussian"
        How the features are distributed within a class.
    covariance : {"shared", "per_class", "diagonal"}, default "shared"
        The form of a Gaussian or Student density's covariance.
    direction : {"true_given_label", "label_given_true"}, optional
        Which noise matrix `noise` and `epsilon` describe.
    priors : Priors or dict, optional
        The priors. The defaults are scaled to the data.

    Attributes
    ----------
    classes_ : array
        The labels that were seen, sorted.
    result_ : Fit
        The underlying fit, with `review()` and `params`. Its classes are indices into `classes_`.

    Examples
    --------
    >>> from sklearn.model_selection import cross_val_predict
    >>> import bayeslabels as bl
    >>> rows, truth = bl.datasets.simulate_uncertain_labels(300)
    >>> X = rows.drop(columns="label")
    >>> predicted = cross_val_predict(bl.UncertainLabelsClassifier(), X, rows["label"])
    >>> round(float((predicted == truth).mean()), 1)  # accuracy against the true classes
    0.9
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
        """Fit the classifier to rows whose labels may be wrong.

        Parameters
        ----------
        X : (rows, features) array or frame
            The features. Constant columns are ignored.
        y : (rows,) array
            The given labels, of which some may be wrong.
        sample_weight : (rows,) array, optional
            How many individuals each row stands for.

        Returns
        -------
        UncertainLabelsClassifier
            This classifier.

        Examples
        --------
        >>> import bayeslabels as bl
        >>> rows, truth = bl.datasets.simulate_uncertain_labels(300)
        >>> X, y = rows.drop(columns="label"), rows["label"]
        >>> classifier = bl.UncertainLabelsClassifier().fit(X, y)
        >>> round(float(classifier.result_.params["epsilon"]), 1)  # the error rate
        0.1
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
        """Give the probability of each true class for new rows.

        Parameters
        ----------
        X : (rows, features) array or frame
            The features of the rows, in the columns that `fit` was given.

        Returns
        -------
        (rows, classes) array
            The probabilities, with the columns in the order of `classes_`.

        Examples
        --------
        >>> import bayeslabels as bl
        >>> birds = bl.datasets.penguins()[["species", "bill_length_mm", "flipper_length_mm"]]
        >>> birds = birds.dropna()
        >>> X, y = birds.drop(columns="species").to_numpy(), birds["species"]
        >>> classifier = bl.UncertainLabelsClassifier().fit(X, y)
        >>> classifier.classes_.tolist()
        ['Adelie', 'Chinstrap', 'Gentoo']
        >>> classifier.predict_proba([[48, 220]]).round(2).tolist()
        [[0.0, 0.0, 1.0]]
        """
        check_is_fitted(self)
        values = validate_data(self, X, reset=False, ensure_all_finite="allow-nan", dtype=float)
        probabilities = self.result_.predict_proba(pd.DataFrame(values))
        every_class = range(len(self.classes_))  # one may have had only rows of weight zero
        return probabilities.reindex(columns=every_class, fill_value=0.0).to_numpy().copy()

    def predict(self, X: Any) -> Array:  # noqa: N803
        """Give the most probable true class of new rows.

        Parameters
        ----------
        X : (rows, features) array or frame
            The features of the rows, in the columns that `fit` was given.

        Returns
        -------
        (rows,) array
            An entry of `classes_` for each row.

        Examples
        --------
        >>> import bayeslabels as bl
        >>> birds = bl.datasets.penguins()[["species", "bill_length_mm", "flipper_length_mm"]]
        >>> birds = birds.dropna()
        >>> X, y = birds.drop(columns="species").to_numpy(), birds["species"]
        >>> bl.UncertainLabelsClassifier().fit(X, y).predict([[38, 185], [48, 220]]).tolist()
        ['Adelie', 'Gentoo']
        """
        best = self.predict_proba(X).argmax(axis=1)
        return self.classes_[best]
