"""The label factors as the kernel sees them.

A label factor gives a table of weights, by label group and class. Every such weight is a sum of
products of probabilities, and each of those belongs to a simplex with a Dirichlet prior. So one
piece of code, `kernels.discrete`, gives all these factors their M-step and gradient. The classes
here write each factor in that form.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayeslabels.arrays import Array, Params, count_draws
from bayeslabels.factors import noise, patterns, proportions
from bayeslabels.factors.membership import Membership
from bayeslabels.factors.missing_labels import MissingByUncertainty
from bayeslabels.factors.noise_by import NoiseBy
from bayeslabels.factors.noise_matrix import ONE_STEP, steps
from bayeslabels.factors.unit_factors import UNKNOWN
from bayeslabels.lazy import pt

NO_FACTOR = -1  # in place of a probability's index, this stands for the number one


@dataclass(frozen=True)
class Terms:
    """Each term adds coefficient * product(probabilities[factors]) to one cell of the table.

    Attributes
    ----------
    groups, classes : (term,) arrays
        The cell.
    coefficients : (term,) array
    factors : (term, factor) array
        Indices into the probabilities, or `NO_FACTOR`.
    """

    groups: Array
    classes: Array
    coefficients: Array
    factors: Array

    @classmethod
    def of(cls, groups: Any, classes: Any, coefficients: Any, *factors: Any) -> Terms:
        """Broadcast the arguments against each other, and drop the terms that are zero."""
        groups, classes, coefficients, *factor_arrays = np.broadcast_arrays(
            groups, classes, coefficients, *factors
        )
        keep = coefficients > 0
        return cls(
            groups=groups[keep],
            classes=classes[keep],
            coefficients=coefficients[keep].astype(float),
            factors=np.stack([factor[keep] for factor in factor_arrays], axis=-1),
        )

    def __add__(self, other: Terms) -> Terms:
        return Terms(
            groups=np.concatenate([self.groups, other.groups]),
            classes=np.concatenate([self.classes, other.classes]),
            coefficients=np.concatenate([self.coefficients, other.coefficients]),
            factors=np.concatenate([self.factors, other.factors]),
        )


class Simplexes:
    """A label factor's probabilities, end to end. This base class serves a factor that has none.

    Attributes
    ----------
    concentrations : list of arrays
        The Dirichlet prior of each simplex, in order.
    terms : Terms
        The factor's table of weights.
    """

    concentrations: list[Array]
    terms: Terms

    def __init__(self, labels: Any) -> None:
        self.labels = labels
        self.concentrations = []
        groups, classes = np.indices(labels.certain.shape)
        self.terms = Terms.of(groups, classes, labels.certain, NO_FACTOR)

    def unpack(self, probabilities: Array) -> Params:
        """Turn (draw, probability) values into named parameters."""
        return {}

    def pack(self, params: Params) -> Array:
        """Turn draws of the named parameters into (draw, probability) values."""
        return np.zeros((count_draws(params), 0))

    def table_graph(self, variables: Params) -> Any:
        """Write the (group, class) weights in terms of the PyMC model's named variables."""
        return self.labels.weights(variables)


class ProportionSimplex(Simplexes):
    """One simplex for the classes' proportions, or none if they are fixed."""

    def __init__(self, labels: Any) -> None:
        super().__init__(labels)
        groups, classes = np.indices(labels.drawn.shape)
        if labels.fixed:
            self.terms += Terms.of(
                groups, classes, labels.drawn * labels.label_frequencies, NO_FACTOR
            )
        else:
            self.concentrations = [np.full(labels.classes, labels.concentration)]
            self.terms += Terms.of(groups, classes, labels.drawn, classes)

    def unpack(self, probabilities: Array) -> Params:
        if self.labels.fixed:
            return {"proportions": np.tile(self.labels.label_frequencies, (len(probabilities), 1))}
        return {"proportions": probabilities}

    def pack(self, params: Params) -> Array:
        if self.labels.fixed:
            return super().pack(params)
        return params["proportions"]


class NoiseSimplexes(Simplexes):
    """The simplexes of a noise matrix, then that of the proportions if the model has them.

    The matrix is `coefficients * probabilities[first] * probabilities[second]`. Only ordinal
    noise needs the second, for the size of an error.
    """

    def __init__(self, labels: Any) -> None:
        self.labels = labels
        shape = (labels.classes, labels.classes)
        self.coefficients = labels.matrix.known.copy()
        self.first = np.full(shape, NO_FACTOR)
        self.second = np.full(shape, NO_FACTOR)

        if labels.matrix.kind == "matrix":
            self.add_free_rows()
        else:
            self.add_error_rates()
        if labels.matrix.kind == "ordinal":
            self.add_error_sizes()
        self.n_noise = sum(map(len, self.concentrations))  # the matrix's probabilities

        self.terms = self.noise_terms()
        if labels.joint_likelihood:  # every term is then also times its class's proportion
            self.concentrations.append(np.full(labels.classes, labels.concentration))
            factors = np.c_[self.terms.factors, self.n_noise + self.terms.classes]
            self.terms = replace(self.terms, factors=factors)

    def add_free_rows(self) -> None:
        """Make each unknown row of the matrix a simplex."""
        matrix = self.labels.matrix
        n_classes = self.labels.classes
        self.first[matrix.free] = np.arange(len(matrix.free) * n_classes).reshape(-1, n_classes)
        self.coefficients[matrix.free] = 1
        self.concentrations = list(matrix.concentrations)

    def add_error_rates(self) -> None:
        """Give the unknown rows a simplex (wrong, right): one for each, or one for all of them."""
        matrix = self.labels.matrix
        n_classes = self.labels.classes
        if matrix.kind == "per_class":
            simplex_of_row = np.arange(len(matrix.free))
        else:
            simplex_of_row = np.zeros(len(matrix.free), int)

        on_diagonal = np.arange(n_classes) == matrix.free[:, None]
        self.first[matrix.free] = 2 * simplex_of_row[:, None] + np.where(on_diagonal, 1, 0)
        self.coefficients[matrix.free] = np.where(on_diagonal, 1, 1 / (n_classes - 1))
        self.concentrations = [np.array(matrix.beta) for _ in np.unique(simplex_of_row)]

    def add_error_sizes(self) -> None:
        """Add the simplex (one step, further) of ordinal noise, after that of its error rate."""
        near, far = steps(self.labels.classes)
        self.coefficients = np.eye(self.labels.classes) + np.maximum(near, far)
        self.second = np.select([near > far, far > near], [2, 3], NO_FACTOR)
        self.concentrations.append(np.array(ONE_STEP))

    def noise_terms(self) -> Terms:
        """Write the table. Its groups are each label, then no label, then each trusted label."""
        labels = self.labels
        classes = np.arange(labels.classes)
        unlabelled = labels.classes
        trusted = unlabelled + 1 + classes
        factors = (self.first, self.second)

        if labels.modelled == "true_given_label":
            averaged = labels.label_frequencies[:, None] * self.coefficients
            terms = Terms.of(classes[:, None], classes, self.coefficients, *factors)
            terms += Terms.of(unlabelled, classes, averaged, *factors)
        else:
            terms = Terms.of(classes, classes[:, None], self.coefficients, *factors)
            terms += Terms.of(unlabelled, classes, 1, NO_FACTOR, NO_FACTOR)
        return terms + Terms.of(trusted, classes, 1, NO_FACTOR, NO_FACTOR)

    def unpack(self, probabilities: Array) -> Params:
        padded = np.c_[probabilities, np.ones(len(probabilities))]  # `NO_FACTOR` indexes the ones
        matrix = self.coefficients * padded[:, self.first] * padded[:, self.second]
        params = {self.labels.modelled: matrix}
        if self.labels.joint_likelihood:
            params["proportions"] = probabilities[:, self.n_noise :]
        return params

    def pack(self, params: Params) -> Array:
        """Turn draws into (draw, probability) values. A matrix of another kind is projected."""
        matrix = params[self.labels.modelled]
        if self.labels.matrix.kind == "ordinal":
            error_rate, one_step = self.labels.matrix.free_values(matrix).values()
            packed = np.c_[error_rate, 1 - error_rate, one_step, 1 - one_step].clip(0, 1)
        else:
            unknown = self.first != NO_FACTOR
            indices = self.first[unknown]
            sums = np.zeros((self.n_noise, len(matrix)))
            np.add.at(sums, indices, matrix[:, unknown].T)
            packed = sums.T / np.bincount(indices, self.coefficients[unknown], self.n_noise)

        if self.labels.joint_likelihood:
            return np.c_[packed, params["proportions"]]
        return packed


class TypicalNoiseSimplexes(NoiseSimplexes):
    """The simplexes of the noise matrix at no effect, where the errors' odds differ by row."""

    def __init__(self, labels: Any) -> None:
        super().__init__(labels.inner)

    def unpack(self, probabilities: Array) -> Params:
        params = super().unpack(probabilities)
        params["typical_noise"] = params.pop("label_given_true")
        return params

    def pack(self, params: Params) -> Array:
        return super().pack(params | {"label_given_true": params["typical_noise"]})

    def table_graph(self, variables: Params) -> Any:
        return super().table_graph(variables | {"label_given_true": variables["typical_noise"]})


class AllowedClasses(Simplexes):
    """No simplex, where a regression gives the proportions. The table only rules classes out."""

    def __init__(self, labels: Any) -> None:
        self.labels = labels
        self.concentrations = []
        groups, classes = np.indices(labels.allowed.shape)
        self.terms = Terms.of(groups, classes, labels.allowed, NO_FACTOR)


class UnlabelledWeights(Simplexes):
    """The simplexes of certain labels, where every group has the weights of an unlabelled row.

    Whether a label is missing depends on the row's class probabilities without it. So the kernel's
    terms by row find those first, and only then apply the label.
    """

    def __init__(self, labels: Any) -> None:
        self.labels = labels
        self.inner = SIMPLEXES[type(labels.inner)](labels.inner)
        self.concentrations = self.inner.concentrations

        terms = self.inner.terms
        coefficients = terms.coefficients * (terms.groups == labels.classes)
        groups = np.arange(labels.groups)[:, None]
        self.terms = Terms.of(groups, terms.classes, coefficients, *terms.factors.T)

    def unpack(self, probabilities: Array) -> Params:
        return self.inner.unpack(probabilities)

    def pack(self, params: Params) -> Array:
        return self.inner.pack(params)

    def table_graph(self, variables: Params) -> Any:
        return super().table_graph(variables)[np.full(self.labels.groups, self.labels.classes)]


class CellWeights(Simplexes):
    """Another factor's table, with each weight that is not zero as a number of its own.

    They need not sum to one, and have no prior. This serves where a PyMC model gives the weights.
    """

    def __init__(self, usual: Simplexes) -> None:
        self.usual = usual
        self.labels = usual.labels
        groups, classes = np.unique([usual.terms.groups, usual.terms.classes], axis=1)
        self.concentrations = [np.ones(len(groups))]
        self.terms = Terms.of(groups, classes, 1, np.arange(len(groups)))

    def log_graph(self, variables: Params) -> Any:
        """Write the weights' logs in terms of the PyMC model's named variables."""
        table = pt.as_tensor(self.usual.table_graph(variables))
        return pt.log(table[self.terms.groups, self.terms.classes])


def pattern_causes(labels: Any) -> tuple[Array, Array]:
    """List the ways in which a structured prior gives rise to its patterns of unit errors.

    A pattern comes of slips in each column, or of a kind of error in the whole row. Returns each
    way's pattern, and its (way, factor) probabilities: the kind of row, then each column's slip.
    """
    allowed = labels.factors.allowed
    states = labels.states
    n_columns = len(allowed)

    slip_kind = len(labels.whole_rows)  # the last kind of row. The columns' simplexes follow it
    slip_indices = (slip_kind + allowed.cumsum()).reshape(allowed.shape)
    slips = np.where(states == UNKNOWN, NO_FACTOR, slip_indices[range(n_columns), states])
    by_slips = np.c_[np.full(len(states), slip_kind), slips]

    whole_row_patterns, kinds = np.nonzero(labels.matches)
    by_kind = np.c_[kinds, np.full((len(kinds), n_columns), NO_FACTOR)]
    return np.r_[np.arange(labels.groups), whole_row_patterns], np.concatenate([by_slips, by_kind])


class PatternSimplexes(Simplexes):
    """The simplexes of the patterns of unit errors, then that of the components' weights.

    The table's groups are the patterns, and its classes are the components.
    """

    def __init__(self, labels: Any) -> None:
        self.labels = labels
        self.free = isinstance(labels, patterns.FreePatterns)
        every_pattern = np.arange(labels.groups)
        if self.free:
            alphas = [labels.alpha]
            groups = every_pattern
            factors = every_pattern[:, None]
        else:
            alphas = labels.alphas
            groups, factors = pattern_causes(labels)
        self.first_weight = sum(map(len, alphas))
        self.concentrations = [*alphas, np.full(labels.classes, labels.concentration)]

        components = np.arange(labels.classes)
        weights = self.first_weight + components
        self.terms = Terms.of(groups[:, None], components, 1, weights, *factors.T[..., None])

        if isinstance(labels, patterns.IndependentPatterns):  # whole rows err at a known rate
            scaled = self.terms.coefficients * (1 - labels.whole_row_rate)
            known = labels.fixed_probabilities[:, None]
            no_factors = [NO_FACTOR] * factors.shape[1]
            whole_rows = Terms.of(every_pattern[:, None], components, known, weights, *no_factors)
            self.terms = replace(self.terms, coefficients=scaled) + whole_rows

    def unpack(self, probabilities: Array) -> Params:
        of_patterns, weights = np.split(probabilities, [self.first_weight], axis=1)
        if self.free:
            return {"proportions": of_patterns, "component_weights": weights}

        n_kinds = len(self.concentrations[0])
        kinds, allowed_slips = np.split(of_patterns, [n_kinds], axis=1)
        allowed = self.labels.factors.allowed
        slips = np.zeros((len(probabilities), *allowed.shape))
        slips[:, allowed] = allowed_slips
        return {"row_kinds": kinds, "slip_probabilities": slips, "component_weights": weights}

    def pack(self, params: Params) -> Array:
        if self.free:
            return np.c_[params["proportions"], params["component_weights"]]
        slips = params["slip_probabilities"][:, self.labels.factors.allowed]
        return np.c_[params["row_kinds"], slips, params["component_weights"]]


# The form that each class of label factor takes in the kernel.
SIMPLEXES: dict[type, type[Simplexes]] = {
    proportions.Observed: Simplexes,
    proportions.Hidden: ProportionSimplex,
    proportions.Certain: ProportionSimplex,
    noise.TrueGivenLabel: NoiseSimplexes,
    noise.LabelGivenTrue: NoiseSimplexes,
    noise.ClassConditionalNoise: NoiseSimplexes,
    NoiseBy: TypicalNoiseSimplexes,
    Membership: AllowedClasses,
    MissingByUncertainty: UnlabelledWeights,
    **dict.fromkeys(patterns.PATTERN_PRIORS.values(), PatternSimplexes),
}
