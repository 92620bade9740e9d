"""The point estimate of each data set, and what its standard errors will need."""

from typing import Any, NamedTuple

import numpy as np

from .._input.options import Options
from .._solver.minimise import compile_ahead, metric_from
from .._types import Flags, Floats
from .curvature import covariance, hessian, row_gradients
from .frame import Frame
from .l1 import convex_metric, iterate_l1
from .reweight import Iterates, iterate
from .ripples import inside
from .search import Minimum, descend, is_swept, search


class Estimate(NamedTuple):
    wilcoxon: Minimum
    loss: Floats  # at the Wilcoxon minimum, as are the next four
    hessian: Floats
    metric: Any
    row_gradients: Floats
    rough: Floats  # a sandwich covariance that stays finite where the loss is flat
    iterates: Iterates | None = None

    @property
    def beta(self) -> Floats:
        return self.wilcoxon.beta if self.iterates is None else self.iterates.path[:, -1]

    @property
    def certified(self) -> Flags:
        return (self.wilcoxon if self.iterates is None else self.iterates).certified


def _wilcoxon(frame: Frame, options: Options) -> Minimum:
    batch, count = frame.batch(), len(frame)
    start = None if options.start is None else frame.from_user(options.start)
    if options.method == "l1":
        if start is None:
            start = descend(frame.untruncated().batch(), np.zeros((count, frame.p))).beta
        start = inside(batch, start[:, None])[:, 0]
        found = iterate_l1(frame, batch, start, convex_metric(frame, start))
        return Minimum(found.beta, found.certified, None, np.empty((count, 0, frame.p)))
    if start is not None:
        return descend(batch, start)
    return search(batch, frame.from_user(np.zeros((count, frame.p))))


def estimate(frame: Frame, options: Options) -> Estimate:
    """The Wilcoxon estimate, where every weight starts."""
    batch = frame.batch()
    if options.method == "direct" and (options.se == "resample" or not is_swept(batch)):
        compile_ahead(batch)
    found = _wilcoxon(frame, options)
    curvature, rows = hessian(batch, found.beta), row_gradients(batch, found.beta)
    metric = metric_from(curvature, frame.n)
    # Where few pairs pull, the sandwich is too thin to be a yardstick: add a tenth of 1/√n.
    rough = covariance(rows @ metric.inverse) + np.eye(frame.p) / (100 * frame.n)
    return Estimate(found, batch.loss(found.beta), curvature, metric, rows, rough)


def reweighted(frame: Frame, found: Estimate, options: Options) -> Estimate:
    if not options.weighted:
        return found
    iterates = iterate(frame, found.wilcoxon, frame.standard_errors(found.rough), options)
    return found._replace(iterates=iterates)
