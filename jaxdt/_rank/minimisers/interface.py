"""What every minimiser takes and returns. Each array has a first axis of problems."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._types import Flags, Floats, Ints
from .loss_table import LossTable


class Metrics(NamedTuple):
    """A positive definite guess at the Hessian."""

    hessian: Floats
    inverse: Floats


def metric_from(hessian: Floats, n: int) -> Metrics:
    """A positive definite stand-in for each estimated Hessian."""
    values, vectors = np.linalg.eigh((hessian + hessian.mT) / 2)
    # Untruncated normal data have a curvature of n²/2; data that say little have a hundredth of it.
    values = np.maximum(values, np.maximum(values[:, -1:] / 50, n * n / 500))
    return Metrics._make((vectors * values[:, None, :] ** power) @ vectors.mT for power in (1, -1))


class Start(NamedTuple):
    """Where to begin, and what is already known there. A minimiser uses what helps it."""

    beta: Floats
    metric: Metrics
    gradient: Floats | None = None
    radius: Floats | None = None  # of a trust region whose kinks fit in the working set
    check_beyond: Floats | float = np.inf  # after a move longer than this, check that the loss fell
    wants_loss: bool = False
    tables: Sequence[LossTable] | None = None  # for each data set, made around its `beta`
    near: Flags | bool = False  # whether to stay in the shallow minimum at hand, with no descent


class Attempt(NamedTuple):
    """Where a minimiser ended."""

    beta: Floats
    status: Ints  # one of those in `main_loop`
    passes: Ints
    radius: Floats
    loss: Floats


class Minimised(NamedTuple):
    """Where a problem ended, after any fallback."""

    beta: Floats
    certified: Flags
    proved: Flags  # certified, with no search among tied kinks in place of a proof
    passes: Ints  # over the pairs
    radius: Floats  # as in `Start`, or zero
    loss: Floats  # if it was asked for


class Minimum(NamedTuple):
    """One minimum for each problem."""

    beta: Floats
    certified: Flags
    proved: Flags
    radius: Floats  # see `Minimised`
    others: Floats  # (problems, any, p) points that may be rival minima

    @classmethod
    def of(cls, found: Minimised) -> "Minimum":
        others = np.empty((len(found.beta), 0, found.beta.shape[1]))
        return cls(found.beta, found.certified, found.proved, found.radius, others)
