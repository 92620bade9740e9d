"""Any number of losses, held on the host, and the passes that measure them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple, Self

import jax
import numpy as np

from ..._core.kernels.pairs import RankWeights
from ..._core.solver.batching import Tree
from ..._core.solver.single_pass import COMPARABLE, GRADIENT, LOSS
from ..._runtime import dispatch
from ..._runtime.planning import plan_for, serves_many_models
from ..._runtime.program import Work
from ..._types import Flags, Floats, Ints
from . import numpy_pass
from .interface import Minimised, Start
from .sorted_kinks import SortedKinks
from .stacked_data import Data, select
from .ties.merged_kinks import MergedKinks


class PassResults(NamedTuple):
    """As the solver's own, with a row for each lane."""

    total: Floats
    gradient: Floats
    slopes: Floats


@dataclass(frozen=True)
class Batch:
    """Problems that each take one of `data`'s sets, with weights and a penalty of their own.

    This class is for a linear model and compiled passes. `NumpyBatch` and `nonlinear.CurvedBatch`
    measure and minimise in their own ways.
    """

    data: Data
    which: Ints
    w: Floats
    # The next two have a row for each problem, in NumPy arrays.
    frozen: Tree = None  # `RankWeights` or `FrozenWindows`
    penalty: Tree = None  # a `Penalty`
    merged_kinks: Sequence[MergedKinks] | None = None  # each set's, where they are few
    effective_rows: Floats | None = None  # for each set; see `Standardised`
    coarse: Flags | None = None  # for each set, whether ties may overflow the working set
    kurtosis: Floats | None = None  # for each set; see `Standardised`
    rising: bool = True  # whether any frozen weights rise with the residuals, as log-rank's do
    padded_as: int = 0  # a larger number of rows, whose compiled programs it is to share
    set_for_each: bool = False  # whether to use the programs that take a data set for each lane

    def __len__(self) -> int:
        return len(self.which)

    def __getitem__(self, index: slice | Ints | Flags) -> Self:
        which, w, frozen, penalty = select((self.which, self.w, self.frozen, self.penalty), index)
        return replace(self, which=which, w=w, frozen=frozen, penalty=penalty)

    @property
    def n(self) -> int:
        return int(self.data.X.shape[2])

    @property
    def p(self) -> int:
        return int(self.data.X.shape[1])

    @property
    def rows(self) -> Floats:
        """For each problem, the number of plain rows that would make as many pairs."""
        return (
            np.full(len(self), float(self.n))
            if self.effective_rows is None
            else self.effective_rows[self.which]
        )

    @property
    def has_merged_kinks(self) -> bool:
        """Whether `merged_kinks` describe these losses. Custom weights may differ within a tie."""
        plain = self.frozen is None or (isinstance(self.frozen, RankWeights) and self.rising)
        return self.merged_kinks is not None and plain

    def repeat(self, times: int) -> Self:
        """Each problem `times` over, in consecutive lanes."""
        return self[np.repeat(np.arange(len(self)), times)]

    def job(self, name: str, task: Tree) -> dispatch.Job:
        plan, size = plan_for(self.padded_as or self.n, self.p, self.frozen)
        if not plan.sequential:  # only those forms skip the padding
            plan, size = plan_for(self.n, self.p, self.frozen)
        data = self.data
        if serves_many_models(plan.form, size, self.p):
            zero, one = (np.broadcast_to(value, data.y.shape) for value in (0.0, 1.0))
            data = data._replace(
                stratum=zero if data.stratum is None else data.stratum,
                frequency=one if data.frequency is None else data.frequency,
            )
        own = self.w, self.frozen, self.penalty if name == "solve" else None
        return dispatch.Job(
            Work(name, plan),
            self.n,
            size,
            self.p,
            data,
            self.which,
            own,
            task,
            self.set_for_each,
        )

    def fields(self) -> dict[str, Any]:
        """The fields that every kind of batch has."""
        return {each.name: getattr(self, each.name) for each in fields(Batch)}

    def compiled(self) -> "Batch":
        """The same problems, with their passes compiled."""
        return self

    def in_numpy(self) -> "Batch":
        """The same problems, for so few passes that compiling would cost more than it saves."""
        return NumpyBatch(**self.fields())

    def on_rows(self, rows: Ints, thinned: "Batch") -> "Batch":
        """Complete a batch that was made of these (sets, any) rows of this one."""
        # Up to this many rows, padding to their size costs less than compiling more programs.
        return replace(thinned, padded_as=self.n * (self.n <= 2**17))

    def compile_passes(self) -> None:
        """Start on the program that `measure` needs."""
        self.job(
            "measure", (np.zeros((1, self.p)), np.zeros(1, np.int32))
        ).program().compile_ahead()

    def measure(self, beta: Floats, what: Ints) -> PassResults:
        total, gradient, slopes = dispatch.run(self.job("measure", (beta, what.astype(np.int32))))
        return PassResults(total, gradient[:, : self.p], slopes[:, : self.n])

    def minimise(self, start: Start, solve: "Callable[[Batch, Start], Minimised]") -> Minimised:
        """Minimise these problems, given a function that minimises linear ones."""
        return solve(self, start)

    def descend(
        self, start: Start, solve: "Descent", width: Floats | float, shortest: Floats | float
    ) -> tuple[Floats, Floats, Floats]:
        """The same for a descent of the surrogate, as `general.descend_surrogate` makes."""
        return solve(self, start, width, shortest)

    def covariates_along(self, points: Floats, directions: Floats) -> tuple[Floats, Flags]:
        """The (problems, q, n) covariates along directions, and where the model is defined."""
        found = [way @ self.data.X[k] for way, k in zip(directions, self.which, strict=True)]
        return np.array(found), np.ones(len(self), bool)

    def loss(self, beta: Floats) -> Floats:
        """Half of G_n, without the penalty."""
        return self.measure(beta, np.full(len(self), LOSS)).total

    def gradient(self, beta: Floats) -> Floats:
        return self.measure(beta, np.full(len(self), GRADIENT)).gradient

    def comparable(self, beta: Floats) -> Floats:
        return self.measure(beta, np.full(len(self), COMPARABLE)).total

    def inside(self, points: Floats) -> Floats:
        """Points of shape (problems, any, p), moved inside the bounds."""
        if self.penalty is None:
            return points
        axes, inverse, low, high, _, _ = self.penalty
        theta = points @ axes.mT
        return np.asarray(
            points + (np.clip(theta, low[:, None], high[:, None]) - theta) @ inverse.mT
        )

    def _times(self, rows: Floats, matrices: Floats) -> Floats:
        """Each problem's row times its set's matrix. Unlike BLAS, einsum rounds all lanes alike."""
        if len(matrices) == 1:
            return np.asarray(np.einsum("li,ij->lj", rows, matrices[0]))
        product = np.empty((len(self), matrices.shape[2]))
        for k in np.unique(self.which):
            lanes = self.which == k
            product[lanes] = np.einsum("li,ij->lj", rows[lanes], matrices[k])
        return product

    def residuals(self, beta: Floats) -> Floats:
        return self.data.y[self.which] - self._times(beta, self.data.X)

    def weighted_sum(self, terms: Floats) -> Floats:
        """Sum the (sets, n, p) `terms` over the rows, with each problem's weights."""
        return self._times(self.w, terms.mT.copy().mT)


Descent = Callable[[Batch, Start, Floats | float, Floats | float], tuple[Floats, Floats, Floats]]


@dataclass(frozen=True)
class NumpyBatch(Batch):
    """Problems whose passes are made in NumPy, which compiles nothing."""

    sorted_kinks: Sequence[SortedKinks] = ()  # each set's, which give its plain loss with no pass

    def compiled(self) -> Batch:
        return Batch(**self.fields())

    def in_numpy(self) -> Batch:
        return self

    def compile_passes(self) -> None:
        """There are none."""

    def measure(self, beta: Floats, what: Ints) -> PassResults:
        """Lanes that differ only in their weights share a pass."""
        found = PassResults(np.empty(len(self)), np.zeros_like(beta), np.zeros_like(self.w))
        known = (what == LOSS) & (self.frozen is None) & (self.w == 0.5).all(1)
        known &= bool(self.sorted_kinks)
        for k in set(self.which[known]):
            own = known & (self.which == k)
            found.total[own] = self.sorted_kinks[k].loss(beta[own, 0])
        passes: dict[tuple[object, ...], list[int]] = {}
        for k in np.flatnonzero(~known).tolist():
            rank_weights = (
                () if self.frozen is None else (self.frozen.order[k], self.frozen.weight[k])
            )
            key = self.which[k], what[k], *(v.tobytes() for v in (beta[k], *rank_weights))
            passes.setdefault(key, []).append(k)
        for lanes in passes.values():
            k, frozen = lanes[0], self.frozen
            data = select(self.data, int(self.which[k]))
            given = None if frozen is None else (frozen.order[k], frozen.weight[k])
            total, slopes = numpy_pass.measure(
                data, beta[k], min(what[k], GRADIENT), self.w[lanes], given
            )
            found.total[lanes], found.slopes[lanes] = total, slopes
            found.gradient[lanes] = -np.einsum("ln,kn->lk", slopes, data.X)
        return found


class Query(NamedTuple):
    """Passes to make, one for each problem of `batch`, and how to read them."""

    batch: Batch
    beta: Floats
    what: int
    read: Callable[[PassResults], Floats]


def run_queries(*queries: Query) -> list[Floats]:
    """Answer queries about the same data sets together, so that the host waits only once."""
    rank_weights = next((q.batch.frozen for q in queries if q.batch.frozen is not None), None)

    def frozen_of(batch: Batch) -> Tree:
        """Plain losses join weighted ones as if every rank weight were one."""
        return batch.frozen or jax.tree.map(lambda _: np.ones_like(batch.w), rank_weights)

    own = [(q.batch.which, q.batch.w, frozen_of(q.batch), q.beta) for q in queries]
    which, w, frozen, beta = jax.tree.map(lambda *parts: np.concatenate(parts), *own)
    counts = [len(query.batch) for query in queries]
    together = replace(queries[0].batch, which=which, w=w, frozen=frozen, penalty=None)
    found = together.measure(beta, np.repeat([query.what for query in queries], counts))
    return [
        query.read(select(found, slice(stop - count, stop)))
        for query, count, stop in zip(queries, counts, np.cumsum(counts), strict=True)
    ]


def totals(batch: Batch, points: Floats, what: int = LOSS) -> Query:
    """Each problem's loss or comparable pairs at points of shape (problems, any, p)."""
    count, times, p = points.shape
    return Query(
        batch.repeat(times), points.reshape(-1, p), what, lambda m: m.total.reshape(count, times)
    )


def gradient_table(batch: Batch, points: Floats) -> Query:
    """The (problems, n, p) array g for which weights w give the gradient ``w @ g``.

    It is the mean over each problem's `points`, of shape (problems, any, p). Row i's entry is
    ``-sum_j sign_ij (x_i - x_j)``. A pass with a covariate in place of the weights gives
    ``sum_j sign_ij (x_i + x_j)``, and one with ones gives the rest.
    """
    (count, times, p), X = points.shape, batch.data.X[batch.which]
    w = np.tile(np.concatenate([np.ones((count, 1, batch.n)), X], axis=1), (1, times, 1))

    def read(found: PassResults) -> Floats:
        slopes = found.slopes.reshape(count, times, p + 1, batch.n).mean(1)
        return np.ascontiguousarray((slopes[:, 1:] - X * slopes[:, :1]).mT)

    many = replace(batch.repeat(w.shape[1]), w=w.reshape(-1, batch.n))
    return Query(many, np.repeat(points, p + 1, axis=1).reshape(-1, p), GRADIENT, read)


def losses(batch: Batch, points: Floats) -> Floats:
    return run_queries(totals(batch, points))[0]
