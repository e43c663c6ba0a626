"""The submodels of several hazards together, whose likelihoods multiply."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fastsurv._models.protocols.submodels import Submodel, Submodels, joined, not_nested
from fastsurv_kernels.runtime.arrays import Array, Floats


class JointSubmodels(Submodels):
    """A term is added to every part, or dropped from them all. Their columns lie end to end."""

    def __init__(self, labels: Sequence[Any], parts: Sequence[Submodels], size: int) -> None:
        self._labels, self._parts, self.size = labels, parts, size
        self.robust, self.dependent = parts[0].robust, parts[0].dependent
        self._edges = np.cumsum([0, *(part.fitted.columns.max(initial=-1) + 1 for part in parts)])
        self.terms = tuple(
            same[0]._replace(columns=tuple(self._joined([term.columns for term in same]).tolist()))
            for same in zip(*(part.terms for part in parts), strict=True)
        )
        self._pieces: dict[bytes, list[Submodel]] = {}
        self.fitted = self._together([part.fitted for part in parts])

    def fit(self, columns: Array, start: Floats | None = None) -> Submodel:
        cuts, pieces = np.searchsorted(columns, self._edges), []
        for k, part in enumerate(self._parts):
            own = slice(cuts[k], cuts[k + 1])
            pieces.append(
                part.fit(columns[own] - self._edges[k], None if start is None else start[own])
            )
        self.failures = sum(part.failures for part in self._parts)
        return self._together(pieces)

    def influence(self, fitted: Submodel) -> Floats:
        pieces = self._pieces[fitted.columns.tobytes()]
        return np.hstack(
            [part.influence(own) for part, own in zip(self._parts, pieces, strict=True)]
        )

    def check_contains(self, smaller: "JointSubmodels", pair: str) -> None:
        if self._labels != smaller._labels or type(self._parts[0]) is not type(smaller._parts[0]):
            raise not_nested(pair, "causes, or its kind of model for them")
        for ours, theirs in zip(self._parts, smaller._parts, strict=True):
            ours.check_contains(theirs, pair)

    def _joined(self, columns: Sequence[Any]) -> Array:
        return joined(np.add(own, edge) for own, edge in zip(columns, self._edges, strict=False))

    def _together(self, pieces: list[Submodel]) -> Submodel:
        from scipy.linalg import block_diag

        columns, found = self._joined([p.columns for p in pieces]), [p.solution for p in pieces]
        self._pieces[columns.tobytes()] = pieces
        solution = found[0]._replace(
            beta=np.concatenate([each.beta for each in found]),
            covariance=block_diag(*(each.covariance for each in found)),
            estimated=np.concatenate([each.estimated for each in found]),
            infinite=np.concatenate([each.infinite for each in found]),
            loglik=sum(each.loglik for each in found),
            converged=all(each.converged for each in found),
        )
        return Submodel(columns, solution, sum(piece.others for piece in pieces))
