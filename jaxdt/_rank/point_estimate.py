"""The point estimate of each data set, and what its standard errors will need."""

from typing import NamedTuple

import numpy as np

from .._data.options import Options
from .._types import Flags, Floats
from .curvature import hessian, row_gradients, steering_metric
from .minimisers.batch import run_queries, totals
from .minimisers.interface import Metrics, Minimum
from .reweighting import Iterates, Linear, iterate, linearise
from .standardised import Standardised


class Estimate(NamedTuple):
    wilcoxon: Minimum
    loss: Floats  # at the Wilcoxon minimum, as are the next five
    hessian: Floats
    metric: Metrics
    row_gradients: Floats
    rough: Floats  # a sandwich covariance that stays finite where the loss is flat
    linear: Linear | None  # for another weight
    iterates: Iterates | None = None

    @property
    def beta(self) -> Floats:
        return self.wilcoxon.beta if self.iterates is None else self.iterates.path[:, -1]

    @property
    def certified(self) -> Flags:
        return (self.wilcoxon if self.iterates is None else self.iterates).certified

    @property
    def proved(self) -> Flags:
        return (self.wilcoxon if self.iterates is None else self.iterates).proved


def estimate(std: Standardised, options: Options) -> Estimate:
    """The Wilcoxon estimate, where every weight starts."""
    found = std.minimum(options)
    beta, std = found.beta, std.tangent(found.beta)
    batch = std.batch()
    queries = [hessian(batch, beta), row_gradients(batch, beta), totals(batch, beta[:, None])]
    if options.weighted:  # the estimate's own reweighting needs only the Hessian
        queries += linearise(std, beta, options.weight)[: 3 if options.se == "resample" else 1]
    curvature, rows, loss, *more = run_queries(*queries)
    metric = steering_metric(batch, curvature)
    # Where few pairs are comparable, the sandwich can be near zero, so add 1/(10√n) to it.
    floor = np.array([np.eye(std.p) / (100 * max(std.n, u.effective)) for u in std.units])
    rough = std.covariance(rows @ metric.inverse) + floor
    linear = Linear._make([beta, *more, np.empty(0), np.empty(0)][:4]) if more else None
    return Estimate(found, loss[:, 0], curvature, metric, rows, rough, linear)


def reweighted(std: Standardised, found: Estimate, options: Options) -> Estimate:
    if found.linear is None:
        return found
    metric = steering_metric(std.batch(), found.linear.hessian)
    iterates = iterate(std, found.wilcoxon, metric, std.standard_errors(found.rough), options)
    return found._replace(iterates=iterates)
