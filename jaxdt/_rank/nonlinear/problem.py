"""The problem of a nonlinear model."""

from dataclasses import dataclass, field, replace
from typing import ClassVar, Self

import numpy as np

from ..._data.functions.nonlinear import NonlinearSample
from ..._data.options import Options
from ..._types import Flags, Floats, Ints
from ..curvature import typical_metric
from ..linear import linear_problem
from ..minimisers.batch import Batch, losses
from ..minimisers.choose import minimise
from ..minimisers.interface import Metrics, Minimum, Start
from ..minimisers.stacked_data import select
from ..multistart import polish
from ..standardise import stacked
from ..standardised import Standardised
from .batch import CurvedBatch
from .curve import Curve, tangent_data
from .search import basins, finish, lowest_distinct

# The starts are scattered again around the best end while it is this many residual scales away.
_MOVED, _MOST_SEARCHES = 1.0, 3


@dataclass(frozen=True)
class NonlinearProblem(Standardised):
    """One data set and its `curve`, which `data` linearise."""

    descent_can_stall: ClassVar[bool] = True
    curve: Curve = field(kw_only=True)

    @classmethod
    def of(cls, sample: NonlinearSample, bounds: Floats | None) -> Self:
        model = sample.model
        model.require_unchanged()
        ((_, fields),) = stacked([sample], bounds, merge_kinks=False)
        std = linear_problem(fields | {"set_for_each": True})
        order, data, beta = std.order[0], select(std.data, 0), std.from_user(model.point, 0)
        stratum = np.zeros(std.n, int) if data.stratum is None else data.stratum.astype(int)
        units = std.origin[0], std.basis[0], float(std.side * std.scale[0])
        sizes = sample.scheme.sizes(std.n)[order]
        curve = Curve(model.take(order), *units, data.y, stratum, sizes, float(sample.y.mean()))
        # The response that gives the linearised model's residuals where the two touch.
        fitted = curve.centred(curve.predictions(beta[None]))[0, 0] / units[2]
        return cls(**std.fields(), curve=curve._replace(response=data.y - beta @ data.X + fitted))

    def batch(self, which: Ints | None = None, w: Floats | None = None) -> Batch:
        return CurvedBatch(**super().batch(which, w).fields(), curve=self.curve)

    def minimum(self, options: Options | None = None) -> Minimum:
        return finish(self, self.curve)

    def reweighted_minimum(
        self, frozen: Batch, before: Floats, metric: Metrics, radius: Floats
    ) -> Minimum:
        return polish(frozen, before, metric, radius)

    def tangent(self, beta: Floats) -> Standardised:
        e, X, _ = self.curve(beta)
        data = tangent_data(self.data, e + np.einsum("li,lin->ln", beta, X), X)
        return linear_problem(self.fields() | {"data": data})

    def linearised(self) -> Standardised:
        return linear_problem(self.fields())

    def inverse_at(self, points: Floats, inverse: Floats) -> Floats:
        W = self.curve.whitening(self.curve(points).X)[0]
        return np.asarray(W @ inverse @ W)

    def defined(self, points: Floats) -> Flags:
        return self.curve(points).defined

    def mean_residuals(self, beta: Floats, which: Ints) -> Floats:
        return self.side * self.curve.mean_residuals(beta)


def locate(sample: NonlinearSample, bounds: Floats | None) -> NonlinearSample:
    """The sample with its model linearised at a minimum in the lowest basin."""
    model, point, reached = sample.model, sample.model.point, []
    for attempt in range(_MOST_SEARCHES):
        std = NonlinearProblem.of(sample.at(point), bounds)
        centre = std.from_user(point[None])
        ends = basins(std, std.curve, centre, from_naive=not attempt)
        before, after = std.curve(np.vstack([centre, ends[0]])).e
        reached.append(std.to_user(ends, 0))
        point = reached[-1][0]
        if std.curve.size((after - before)[None])[0] < _MOVED:
            break
    # A rough descent may stop anywhere along a curved basin, so a rival must be an exact minimum.
    ends = std.from_user(np.vstack(reached), 0)
    ends = lowest_distinct(ends, losses(std.batch(), ends[None])[0], std.n)
    many = std.batch().repeat(len(ends))
    found = minimise(many, Start(ends, typical_metric(many), wants_loss=True))
    minima, best = std.to_user(found.beta, 0), found.loss.argmin()
    others = np.delete(minima, np.append(best, np.flatnonzero(~found.certified)), axis=0)
    return replace(sample, model=replace(model, others=others)).at(minima[best])
