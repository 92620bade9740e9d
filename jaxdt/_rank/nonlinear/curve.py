"""A nonlinear model in the solver's coordinates, and the linear problems that are tangent to it."""

from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..._types import Flags, Floats, Ints
from ..minimisers.batch import Batch
from ..minimisers.stacked_data import Data, select

if TYPE_CHECKING:
    from ..._data.functions.model import Model

# Residuals or derivatives beyond this many scales would overflow the float32 surrogate.
_LARGEST = 1e12
# A combination of the parameters has lost its effect if that has shrunk to this share of what it
# was, as when one runs off to an asymptote.
_LEAST_EFFECT = 1e-6


class Tangent(NamedTuple):
    """A linearisation of the model for each lane."""

    e: Floats  # (lanes, n) residuals
    X: Floats  # (lanes, p, n) derivatives of the predictions
    defined: Flags  # where the model is not, the other two are zero


class Curve(NamedTuple):
    """The model of one data set, with its rows in canonical order."""

    model: "Model"
    origin: Floats
    basis: Floats
    unit: float  # one unit of residual, with a minus sign if the response was negated
    response: Floats  # in residual scales, less a constant for each stratum
    stratum: Ints  # equal values are consecutive
    sizes: Floats
    mean: float  # of the response, in the user's units

    def take(self, rows: Ints) -> "Curve":
        kept = self.response[rows], self.stratum[rows], self.sizes[rows]
        return Curve(self.model.take(rows), self.origin, self.basis, self.unit, *kept, self.mean)

    def predictions(self, beta: Floats) -> Floats:
        """The model's (lanes, 1 + p, n) predictions and derivatives, in the user's units."""
        return self.model(self.origin + np.einsum("ij,lj->li", self.basis, beta))

    def mean_residuals(self, beta: Floats) -> Floats:
        """In the user's units."""
        return np.asarray(self.mean - self.predictions(beta)[:, 0].mean(1))

    def centred(self, values: Floats) -> Floats:
        """Subtract each stratum's mean along the last axis. Equal values stay exactly equal."""
        first = np.flatnonzero(np.diff(self.stratum, prepend=-1))
        means = np.add.reduceat(values * self.sizes, first, -1) / np.add.reduceat(self.sizes, first)
        if len(first) == 1:
            return values - means
        return values - np.repeat(means, np.diff(first, append=len(self.sizes)), -1)

    def __call__(self, beta: Floats) -> Tangent:
        with np.errstate(all="ignore"):
            found = self.centred(self.predictions(beta))
            e = self.response - found[:, 0] / self.unit
            X = np.einsum("ij,lin->ljn", self.basis / self.unit, found[:, 1:])
            largest = np.maximum(np.abs(found[:, 0] / self.unit).max(1), np.abs(X).max((1, 2)))
        defined = largest < _LARGEST
        e[~defined], X[~defined] = 0, 0
        return Tangent(e, X, defined)

    def size(self, changes: Floats) -> Floats:
        """The root mean square of each lane's changes in the residuals."""
        return np.sqrt(np.einsum("ln,ln,n->l", changes, changes, self.sizes / self.sizes.sum()))

    def whitening(self, X: Floats) -> tuple[Floats, Flags]:
        """For each lane the symmetric W for which ``W @ X`` is white, and whether there is one."""
        gram = np.einsum("lin,ljn->lij", X * (self.sizes / self.sizes.sum()), X)
        values, vectors = np.linalg.eigh(gram)
        least = _LEAST_EFFECT**2 * np.maximum(values[:, -1:], 1)
        W = (vectors / np.sqrt(np.maximum(values, least))[:, None]) @ vectors.mT
        return W, (values > least).all(1)


def tangent_data(data: Data, y: Floats, X: Floats) -> Data:
    """A copy of one data set for each lane, with its own responses and covariates."""
    changes = (X[:, :, 1:] != X[:, :, :-1]).any(1)
    if data.stratum is not None:
        changes |= np.diff(data.stratum) != 0
    group = np.cumulative_sum(changes, axis=1, dtype=np.int32, include_initial=True)
    shared = (v if v is None else np.broadcast_to(v, (len(y), *v.shape[1:])) for v in data)
    return Data._make(shared)._replace(X=X, y=y, group=group)


def tangent_batch(batch: Batch, at: Tangent) -> Batch:
    """The linear problems of a batch, whose coefficients are steps from the points of tangency."""
    return replace(
        Batch(**batch.fields()),
        data=tangent_data(batch.data, at.e, at.X),
        which=np.arange(len(batch)),
        effective_rows=batch.rows,
        coarse=select(batch.coarse, batch.which),
        kurtosis=select(batch.kurtosis, batch.which),
    )
