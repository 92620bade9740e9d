"""The problems of a linear model: any number of covariates, or one whose kinks can be sorted."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from .._data.options import Options
from .._runtime.planning import repays_an_accelerator
from .._types import Floats, Ints
from .iterative_l1 import convex_metric, iterate_l1
from .minimisers.batch import Batch, NumpyBatch
from .minimisers.general import compile_ahead
from .minimisers.interface import Metrics, Minimum
from .minimisers.loss_table import LossTable, make_table
from .minimisers.sorted_kinks import SortedKinks, sort_kinks, sweep
from .minimisers.stacked_data import MANY_ROWS, select
from .multistart import STARTS, descend, polish, search
from .standardised import Standardised

# With one covariate, NumPy's calls are long enough for a second thread to help from this many rows.
_SHARE_FROM = 600


class LinearProblem(Standardised):
    def _compile_ahead(self) -> None:
        compile_ahead(self.batch(), STARTS * len(self))

    def _search(self) -> Minimum:
        return search(self)

    def minimum(self, options: Options | None = None) -> Minimum:
        if options is None:
            return self._search()
        start = None if options.start is None else self.from_user(options.start)
        if options.method == "l1":
            batch = self.batch()
            if start is None:
                start = descend(self.untruncated().batch(), np.zeros((len(self), self.p))).beta
            start = batch.inside(start[:, None])[:, 0]
            return Minimum.of(iterate_l1(self, batch, start, convex_metric(self, start)))
        self._compile_ahead()
        return self._search() if start is None else descend(self.batch(), start)

    def reweighted_minimum(
        self, frozen: Batch, before: Floats, metric: Metrics, radius: Floats
    ) -> Minimum:
        return polish(frozen, before, metric, radius)


@dataclass(frozen=True)
class OneCovariateProblem(LinearProblem):
    """Its minimum is the global one, which a sweep over every kink finds."""

    in_numpy: bool = False  # whether its passes and replicates compile nothing either

    @cached_property
    def _kinks(self) -> list[SortedKinks]:
        return [sort_kinks(select(self.data, k)) for k in range(len(self))]

    def _interval(self, k: int) -> tuple[float, float]:
        """The bounds of set k's coefficient."""
        if self.bounds is None:
            return -np.inf, np.inf
        penalty = self.penalty()
        return float(penalty.low[k, 0]), float(penalty.high[k, 0])

    def _sweep(self, batch: Batch) -> Minimum:
        found = []
        for lane, k in enumerate(batch.which):
            frozen = select(batch.frozen, lane)
            rank_weights = None if frozen is None else (frozen.order, frozen.weight)
            found.append(sweep(self._kinks[k], rank_weights, *self._interval(k)))
        beta, others = np.array([f.best for f in found]), np.array([f.others for f in found])
        proved = np.ones(len(batch), bool)
        return Minimum(beta[:, None], proved, proved, np.zeros(len(batch)), others[:, :, None])

    def _compile_ahead(self) -> None:
        """The sweep needs no program."""

    def _search(self) -> Minimum:
        return self._sweep(self.batch())

    def batch(self, which: Ints | None = None, w: Floats | None = None) -> Batch:
        batch = super().batch(which, w)
        return NumpyBatch(**batch.fields(), sorted_kinks=self._kinks) if self.in_numpy else batch

    def few_passes(self) -> Batch:
        return self.batch().in_numpy()

    def reweighted_minimum(
        self, frozen: Batch, before: Floats, metric: Metrics, radius: Floats
    ) -> Minimum:
        return self._sweep(frozen)

    def loss_tables(self, estimates: Floats, errors: Floats) -> list[LossTable] | None:
        if not self.in_numpy:
            return None
        each = enumerate(self._kinks)
        return [make_table(v, estimates[k, 0], errors[k, 0], *self._interval(k)) for k, v in each]

    def where_to_run(self, options: Options) -> tuple[Self, bool, bool]:
        """The CPU needs no compiling, so only a large job gains by leaving it."""
        replicates = options.n_sets * options.n_resamples if options.se == "resample" else 0
        on_cpu = not repays_an_accelerator(self.n, replicates)
        in_numpy = on_cpu and options.method == "direct"
        alone = in_numpy and not options.weighted and self.n < _SHARE_FROM
        return replace(self, in_numpy=in_numpy), on_cpu, alone


def sorts_kinks(n: int, p: int) -> bool:
    """Whether every kink is to be sorted."""
    return p == 1 and n <= MANY_ROWS


def linear_problem(fields: dict[str, Any]) -> LinearProblem:
    _, p, n = fields["data"].X.shape
    return (OneCovariateProblem if sorts_kinks(n, p) else LinearProblem)(**fields)
