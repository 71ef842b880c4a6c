"""What a user's own observed variables say of each row's class, beside the model's factors.

A user may extend a model with a second observation of the hidden class, such as another test. That
is one more factor. Its log terms are worked out once, by `user_models/added.py`, and held as plain
numbers, so that a saved file can hold them too. New rows have no such observation.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayeslabels.arrays import Array, Params, count_draws
from bayeslabels.data.table import Table
from bayeslabels.inference.engine import Engine, KernelEngine, PymcEngine
from bayeslabels.inference.terms import MAX_DRAWS, Chunk, LogTerms


@dataclass(frozen=True, eq=False)
class Evidence:
    """The log terms of a user's observed variables.

    Attributes
    ----------
    digests : dict
        The SHA-256 of each variable's observed values, by its name.
    terms : (draw, kind of row, class) array
        Rows with the same terms, such as all whose test is positive, are of one kind.
    kinds : (row,) array
        The kind of each row.
    """

    digests: dict[str, str]
    terms: Array
    kinds: Array


def with_evidence(engine: Engine, evidence: Evidence | None, draws: Params) -> Engine:
    """Give an engine that adds any `evidence`, whose terms are those under `draws`."""
    if evidence is None:
        return engine
    if isinstance(engine, KernelEngine):  # it merges equal rows, whose evidence may differ
        engine = PymcEngine(engine.mixture, engine.table)
    return EvidenceEngine(engine.mixture, engine.table, engine, evidence, draws)


@dataclass(frozen=True, eq=False)
class EvidenceEngine(Engine):
    """Adds `evidence` to the fitted rows' terms of an `inner` engine, under any of `draws`."""

    inner: Engine
    evidence: Evidence
    draws: Params

    def keys(self, draws: Params) -> list[int]:
        """Give a key for each draw, by which it is found among all of them."""
        return [
            hash(b"".join(draws[name][index].tobytes() for name in self.draws))
            for index in range(count_draws(draws))
        ]

    @cached_property
    def index_by_key(self) -> dict[int, int]:
        """The position of each of `draws`, by its key."""
        return {key: index for index, key in enumerate(self.keys(self.draws))}

    def log_terms(self, draws: Params, most: int | None = MAX_DRAWS) -> LogTerms:
        return TermsWithEvidence(self.inner.log_terms(draws, most), self)

    def on(self, table: Table) -> Engine:
        return self.inner.on(table)

    def replicates(self, draws: Params) -> tuple[Table, Iterator[Array]]:
        return self.inner.replicates(draws)


class TermsWithEvidence(LogTerms):
    """The `inner` log terms, whose slots must be the rows, plus the evidence of an `engine`."""

    def __init__(self, inner: LogTerms, engine: EvidenceEngine) -> None:
        self.inner = inner
        self.engine = engine
        self.mixture = inner.mixture
        self.table = inner.table
        self.draws = inner.draws
        self.size = inner.size
        self.row_slots = inner.row_slots

    @cached_property
    def log_weights(self) -> Array:
        return self.inner.log_weights

    def on(self, table: Table) -> Any:
        return self.inner.on(table)

    def by_chunk[T](self, reduce: Callable[[Chunk], T]) -> list[T]:
        evidence = self.engine.evidence
        indices = [self.engine.index_by_key[key] for key in self.engine.keys(self.draws)]

        def reduce_with_evidence(chunk: Chunk) -> T:
            terms = evidence.terms[np.ix_(indices, evidence.kinds[chunk.slots])]
            return reduce(replace(chunk, densities=chunk.densities + terms.mT[:, None]))

        return self.inner.by_chunk(reduce_with_evidence)
