"""Score tests of linear hypotheses, for the data sets of one batch."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..._data.options import Options
from ..._runtime.out_of_memory import guarded
from ..._types import Floats, Ints
from ..analysis import Analysis
from ..curvature import hessian, invert, steering_metric
from ..minimisers.batch import run_queries
from ..minimisers.choose import descend_surrogate
from ..minimisers.interface import Metrics, Start
from ..minimisers.stacked_data import select
from ..problems import standardise
from ..reweighting import freeze
from ..score_statistic import unbounded_batch, z_scores
from ..standardised import Standardised

# The restricted fit descends a surrogate of this width, until its steps are this short. Both are in
# residual scales over √n, and so about in standard errors. The projection below makes the statistic
# insensitive to what is left, and the smoothing keeps it from jumping between shallow minima.
_WIDTH, _SHORTEST = 0.5, 0.05
# The loss is roughly quadratic within this many residual scales. A descent that goes further may
# have run out of passes, and is repeated up to so many times.
_NEAR, _MOST_DESCENTS = 0.5, 4
# Up to about this many rows the estimated Hessian is too noisy to use unless it is regularised.
_NOISY_ROWS = 200
# A restricted fit has failed if the score in its free directions is still so many standard
# deviations from zero.
_UNFINISHED = 1.5
# Moves of one free coefficient, in residual scales, that may bring a start into a model's domain.
_LADDER = np.outer(4.0 ** np.arange(-2, 9), [1, -1]).ravel()
# Rows, over all data sets, that are tested together.
_ROWS_AT_ONCE = 2**14


class ScoreTests:
    """Tests of ``matrix @ beta = target``, in the solver's coordinates."""

    def __init__(self, std: Standardised, analyses: Sequence[Analysis], options: Options) -> None:
        if options.weight == "custom":
            raise ValueError(
                "A result does not keep a weight function, so it has no score tests. Fit with "
                'weight="logrank", or use method="percentile" after a fit with se="resample".'
            )
        self.std, self.weight = std, "wilcoxon" if options.iterations == 0 else options.weight
        self.beta = std.from_user(np.array([analysis.params for analysis in analyses]))
        self.box = None if options.bounds is None else replace(std, bounds=options.bounds).penalty()
        if std.p == 1:
            self.metric = Metrics(*np.ones((2, len(std), 1, 1)))
            self.inverse_slope = self.metric.inverse
            return
        std = std.tangent(self.beta)
        batch = unbounded_batch(std, np.arange(len(std)), self.beta, self.weight)
        queries = [hessian(batch, self.beta)]
        if self.weight != "wilcoxon":  # the score's own slope, in which the weights move too
            moving = hessian(batch, self.beta, lambda many, at: freeze(std, many, at, self.weight))
            queries.append(moving)
        curvature, *more = run_queries(*queries)
        self.metric = steering_metric(batch, curvature)
        share = np.minimum(_NOISY_ROWS / batch.rows, 1)[:, None, None]
        slopes = share * self.metric.hessian + (1 - share) * (more[0] if more else curvature)
        pairs = zip(slopes, analyses, strict=True)
        self.inverse_slope = np.array([invert(v, std.n, each.flat)[0] for v, each in pairs])

    def gain(self, which: Ints, matrix: Floats) -> Floats:
        """The (problems, p, q) change in the minimum for a unit change in each restriction.

        A row of zeros restricts nothing.
        """
        pull = self.metric.inverse[which] @ matrix.mT
        return np.asarray(pull @ np.linalg.pinv(matrix @ pull, 1e-13, hermitian=True))

    def _defined_starts(self, starts: Floats, ways: Floats) -> Floats:
        """Move any start at which a nonlinear model is undefined, along the (any, p, p) `ways`."""
        starts = starts.copy()
        for lane in np.flatnonzero(~self.std.defined(starts)):
            tried = (starts[lane] + _LADDER[:, None, None] * ways[lane]).reshape(-1, self.std.p)
            if (defined := self.std.defined(tried)).any():
                starts[lane] = tried[defined.argmax()]
        return starts

    def _descend(self, which: Ints, matrix: Floats, target: Floats) -> Floats:
        """The minimum of each problem under its (q, p) `matrix` of restrictions.

        They are lanes of the usual solver. Its inverse Hessian is made singular across the
        restrictions, and BFGS then never takes a step that would break them.
        """
        gain, (curvature, inverse) = self.gain(which, matrix), select(self.metric, which)

        def onto(beta: Floats, along: Floats = gain) -> Floats:
            off = target - np.einsum("lqp,lp->lq", matrix, beta)
            return np.asarray(beta + np.einsum("lpq,lq->lp", along, off))

        beta, count = self.beta[which], len(which)
        predicted, free = onto(beta), np.linalg.matrix_rank(matrix) < self.std.p
        if not free.any():
            return predicted
        # Far from the estimate that prediction may be wild, as it is for a small level on its
        # plateau. So a second start follows it part of the way, and then holds the rest still.
        distance = np.linalg.norm(predicted - beta, axis=1, keepdims=True)
        alone = np.linalg.inv(self.std.axes()[0])[which]
        directly = alone @ np.linalg.pinv(matrix @ alone)
        held = onto(beta + (predicted - beta) * _NEAR / np.maximum(distance, _NEAR), directly)
        far = np.flatnonzero(free & (distance[:, 0] > _NEAR))
        lanes, points = np.append(np.arange(count), far), np.vstack([predicted, held[far]])
        points = self._defined_starts(points, (alone - directly @ matrix @ alone).mT[lanes])
        batch = unbounded_batch(self.std, which[lanes], points[lanes], self.weight)
        metric = select(Metrics(curvature, inverse - gain @ matrix @ inverse), lanes)
        error = np.array([self.std.units[k].effective for k in which[lanes]]) ** -0.5
        on, loss = np.flatnonzero(free[lanes]), np.empty(len(lanes))
        for _ in range(_MOST_DESCENTS):
            start = Start(points[on], select(metric, on), wants_loss=len(far) > 0)
            ends, loss[on], _ = descend_surrogate(
                batch[on], start, _WIDTH * error[on], _SHORTEST * error[on]
            )
            ends = np.where(np.isfinite(ends).all(1, keepdims=True), ends, start.beta)
            points[on], on = ends, on[np.linalg.norm(ends - start.beta, axis=1) > _NEAR]
            if not len(on):
                break
        better = loss[count:] < loss[far]
        points[far[better]] = points[count:][better]
        return onto(points[:count])

    def restricted(self, which: Ints, matrix: Floats, target: Floats) -> tuple[Floats, Floats]:
        """Each problem's minimum within the bounds, and the (p, p) axes of the bounds that hold it.

        The coefficient that lies furthest beyond a bound is held there, and the fit is repeated.
        One that the hypothesis itself fixes is left where that puts it.
        """
        points = self._descend(which, matrix, target)
        held, at = np.zeros((len(which), self.std.p, self.std.p)), np.zeros_like(points)
        if self.box is None:
            return points, held
        axes, _, low, high, _, _ = select(self.box, which)
        for _ in range(self.std.p - matrix.shape[1]):
            theta, fixed = np.einsum("lij,lj->li", axes, points), np.concatenate([matrix, held], 1)
            movable = np.linalg.norm(axes - axes @ np.linalg.pinv(fixed) @ fixed, axis=2) > 1e-8
            beyond = np.abs(theta - theta.clip(low, high)) * movable
            if not len(on := np.flatnonzero(beyond.max(1) > 0)):
                break
            k = beyond[on].argmax(1)
            held[on, k], at[on, k] = axes[on, k], theta.clip(low, high)[on, k]
            both = (np.concatenate(v, 1)[on] for v in ((matrix, held), (target, at)))
            points[on] = self._descend(which[on], *both)
        return points, held

    def z(self, which: Ints, matrix: Floats, target: Floats) -> Floats:
        """The (problems, q) standardised scores, less their projections on the free directions.

        They are NaN where a nonlinear model's restricted fit ended far from any minimum.
        """
        points, held = self.restricted(which, matrix, target)
        inverse = self.std.inverse_at(points, self.inverse_slope[which])
        if held.any():
            inverse = _within(inverse, held)
        z = z_scores(self.std, which, points, matrix @ inverse, self.weight)
        if not self.std.descent_can_stall or matrix.shape[1] == self.std.p:
            return z
        from scipy.linalg import null_space

        fixed = np.concatenate([matrix, held], 1)
        for lane in np.flatnonzero(np.isfinite(z).all(1)):
            if len(ways := null_space(fixed[lane], 1e-8).T):
                left = z_scores(self.std, which[[lane]], points[[lane]], ways[None], self.weight)
                z[lane] = np.nan if np.mean(left**2) > _UNFINISHED**2 else z[lane]
        return z


def _within(inverse: Floats, held: Floats) -> Floats:
    """The inverse Hessians of problems that cannot move along the `held` axes."""
    across = np.linalg.pinv(held @ inverse @ held.mT, 1e-13)
    return np.asarray(inverse - inverse @ held.mT @ across @ held @ inverse)


def grouped(
    analyses: Sequence[Analysis], options: Options
) -> Iterator[tuple[list[int], ScoreTests]]:
    """The tests for each group of data sets of one shape, with their positions."""
    size = max(1, _ROWS_AT_ONCE // len(analyses[0].fitted.y))
    for first in range(0, len(analyses), size):
        for members, std in standardise([each.fitted for each in analyses[first : first + size]]):
            members = [first + k for k in members]
            yield members, ScoreTests(std, [analyses[k] for k in members], options)


def score_statistic(analysis: Analysis, options: Options, matrix: Floats, target: Floats) -> float:
    """The chi-squared statistic for ``matrix @ params = target``, in the user's units."""

    def work() -> float:
        ((_, tests),) = grouped([analysis], options)
        axes, length = (v[0] for v in tests.std.axes())
        size = np.abs(matrix * length).max(1, keepdims=True)
        rows = matrix * length / np.where(size > 0, size, 1)
        if np.linalg.matrix_rank(rows, 1e-8) < len(rows):
            raise ValueError(
                "One of the hypotheses is empty, or follows from the others. Remove it."
            )
        shifted = (target - matrix @ tests.std.origin[0]) / size[:, 0]
        z = tests.z(np.zeros(1, int), (rows @ axes)[None], shifted[None])[0]
        if np.isnan(z).any():
            raise ValueError(
                "The model could not be fitted under this hypothesis, so there is no score test of "
                "it. Test a value nearer the estimate, or pass bounds= to the fit."
            )
        return float(z @ z)

    return guarded(work, len(analysis.fitted.y))


def restricted_fits(analysis: Analysis, options: Options, columns: Ints, values: Floats) -> Floats:
    """The minima of the Wilcoxon loss with each of some coefficients held at a value."""

    def work() -> Floats:
        ((_, tests),) = grouped([analysis], replace(options, weight="wilcoxon"))
        std, which = tests.std, np.zeros(len(columns), int)
        axes, length = (v[0, columns] for v in std.axes())
        target = (values - std.origin[0, columns]) / length
        return std.to_user(tests.restricted(which, axes[:, None], target[:, None])[0], 0)

    found = guarded(work, len(analysis.fitted.y))
    found = found if options.bounds is None else found.clip(*options.bounds.T)
    found[np.arange(len(columns)), columns] = values
    return found
