"""Problems of a nonlinear model, which are measured and minimised through its linearisations."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ..._core.solver.single_pass import LOSS
from ..._types import Flags, Floats, Ints
from ..minimisers.batch import Batch, Descent, PassResults
from ..minimisers.interface import Minimised, Start
from . import gauss_newton
from .curve import Curve, tangent_batch


@dataclass(frozen=True)
class CurvedBatch(Batch):
    """The `curve` takes the place of the one data set's responses and covariates."""

    curve: Curve = field(kw_only=True)

    def in_numpy(self) -> Batch:
        return self

    def on_rows(self, rows: Ints, thinned: Batch) -> Batch:
        """It is not padded, since it takes too many passes for that."""
        return CurvedBatch(**thinned.fields(), curve=self.curve.take(rows[0]))

    def measure(self, beta: Floats, what: Ints) -> PassResults:
        """Outside the model's domain, the loss is infinite."""
        at = self.curve(beta)
        found = tangent_batch(self, at).measure(np.zeros_like(beta), what)
        found.total[~at.defined & (what == LOSS)] = np.inf
        return found

    def residuals(self, beta: Floats) -> Floats:
        return self.curve(beta).e

    def minimise(self, start: Start, solve: Callable[[Batch, Start], Minimised]) -> Minimised:
        shortest = gauss_newton.NEGLIGIBLE_STEP / np.sqrt(self.rows)
        return gauss_newton.descend(self, self.curve, start, solve, shortest)

    def descend(
        self, start: Start, solve: Descent, width: Floats | float, shortest: Floats | float
    ) -> tuple[Floats, Floats, Floats]:
        def roughly(linear: Batch, own: Start) -> Minimised:
            beta = solve(linear, own, np.max(width), np.max(shortest))[0]
            zero = np.zeros(len(linear))  # a rough descent cannot fail, and reports nothing more
            return Minimised(beta, zero == 0, zero != 0, zero.astype(int), zero, zero)

        most = gauss_newton.MOST_ROUGH_STEPS
        found = gauss_newton.descend(self, self.curve, start, roughly, shortest, most)
        return found.beta, found.loss, start.metric.inverse

    def covariates_along(self, points: Floats, directions: Floats) -> tuple[Floats, Flags]:
        _, X, defined = self.curve(points)
        return directions @ X, defined
