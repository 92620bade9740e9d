"""Take every problem of a batch to a certified local minimum.

Under `vmap` all lanes wait for the slowest, so each stage runs briefly, and the problems that need
more are gathered into a smaller batch.
"""

from typing import Any, NamedTuple

import numpy as np

from .._types import Flags, Floats, Ints
from . import exact, fallback, smooth
from .batch import Batch, assign, select
from .problem import pulls_at

# The share of the list of kinks that a round aims to fill.
_FILL = 0.88
# The longest first step, in residual scales. Later ones may double.
_RADIUS = 0.7
# In radii of the ball that the list of kinks covers: the exact step takes over after a smooth step
# this short, or at once if Newton's step from the start is shorter still.
_HANDOVER, _DIRECT = 2.8, 1.6
# The ball's centre moves up to this many radii toward the minimum, which keeps the start inside.
_AIM = 0.85
# Ripples stop a short descent at about this share of Newton's step.
_DAMPING = 0.8


class Solution(NamedTuple):
    beta: Floats
    certified: Flags
    passes: Ints  # over the pairs
    reach: Floats  # the distance that fills the list of kinks here


def metric_from(hessian: Floats, n: int) -> Any:
    """A positive definite stand-in for each estimated Hessian."""
    values, vectors = np.linalg.eigh((hessian + hessian.mT) / 2)
    # Untruncated normal data have a curvature of n²/2; data that say little have a hundredth of it.
    values = np.maximum(values, np.maximum(values[:, -1:] / 50, n * n / 500))
    fields: Any = [(vectors * values[:, None, :] ** power) @ vectors.mT for power in (1, -1)]
    return smooth.Metric(*fields)


def nudged(beta: Floats, size: float) -> Floats:
    """A point just off `beta`, in a direction that no lattice of kinks follows."""
    return beta + size * np.cos(np.arange(1, beta.shape[1] + 1))


def newton_step(metric: Any, gradient: Floats, longest: Floats | float = _RADIUS) -> Floats:
    """The step to subtract."""
    step = (metric.inverse * gradient[:, None, :]).sum(2)
    return step * (longest / np.maximum(np.linalg.norm(step, axis=1), longest))[:, None]


def approach(
    batch: Batch,
    on: Ints,
    start: Floats,
    gradient: Floats | None,
    metric: Any,
    step: Floats,
    bursts: tuple[int, ...],
    width: float = 0.0,
) -> Any:
    """Descend the surrogate of the problems `on`, until each would move by less than `step`.

    Those that have not settled are gathered after each number of passes in `bursts`. A known
    `gradient` gives the first step for nothing.
    """
    count = len(batch)
    if gradient is None or batch.penalty is not None:
        gradient = newton = np.zeros_like(start)
    else:
        newton = newton_step(metric, gradient)
        on = on[np.linalg.norm(newton[on], axis=1) > step[on]]
    memory: Any = start.copy(), gradient.copy(), metric.inverse.copy()
    rest: Any = np.full(count, _RADIUS), start - newton, np.zeros(count, bool), np.zeros(count, int)
    at = smooth.Descent(smooth.Memory(*memory), *rest)
    for passes in bursts:
        if not len(on):
            break
        goal: Any = step[on], np.full(len(on), width), np.full(len(on), passes)
        found = batch.run(smooth.descend, *select((at, metric), on), smooth.Goal(*goal), on=on)
        assign(at, on, found)
        on = on[~found.settled]
    return at


def _arrive(batch: Batch, beta: Floats, on: Ints) -> Any:
    if batch.plan.form != "ranked":
        return batch.run(exact.arrive, beta, on=on)
    gradient, _, e = batch.run(pulls_at, beta, on=on)  # the same sums, and one program fewer
    return exact.Point._make((beta.copy(), e, gradient))


def compile_ahead(batch: Batch) -> None:
    """Start compiling the solver in the background, so that tracing and compiling overlap."""
    one, flat, square = np.zeros(1), np.zeros((1, batch.p)), np.zeros((1, batch.p, batch.p))
    parts: Any = (flat, batch.w[:1], flat), (flat, flat, square), (square, square)
    rest: Any = one, flat, one > 0, one.astype(int), one, one, one.astype(int)
    descent = smooth.Descent(smooth.Memory(*parts[1]), *rest[:4])
    for function, *args in (
        (exact.refine, exact.Point(*parts[0]), flat, one),
        (smooth.descend, descent, smooth.Metric(*parts[2]), smooth.Goal(*rest[4:])),
        (pulls_at if batch.plan.form == "ranked" else exact.arrive, flat),
    ):
        batch.program(function, *args).compile_ahead()


def minimise(
    batch: Batch,
    start: Floats,
    metric: Any,
    *,
    gradient: Floats | None = None,
    reach: Floats | None = None,
) -> Solution:
    """Descend from `start`, where the `gradient` may be known."""
    count, capacity = len(batch), batch.plan.capacity
    # Normal data have about n²/2 kinks in each unit of reach.
    span = np.full(count, min(1.9 * capacity / batch.n**2, 1.0)) if reach is None else reach.copy()
    passes, overflows, misses, strays = np.zeros((4, count), int)
    on, certified = np.arange(count), np.zeros(count, bool)
    # Newton's step says nothing of where a penalised minimum lies, so then the ball stays put.
    aims = batch.penalty is None
    ball = (1.0 if aims else 0.6) / np.sqrt(2 * batch.p)

    def close_in(
        lanes: Ints, beta: Floats, slope: Floats, bursts: tuple[int, ...], radii: float = _HANDOVER
    ) -> Any:
        found = approach(batch, lanes, beta, slope, metric, radii * ball * span, bursts)
        passes[lanes] += found.passes[lanes] + 1
        return _arrive(batch, found.trial[lanes], lanes)

    if gradient is not None:
        point = close_in(on, start, gradient, (1, 2, 3, 6, 30))
    else:
        # A start is often a vertex, whose ties float32 and float64 would break differently.
        point = _arrive(batch, nudged(start, 1e-5), on)
        passes += 1
        newton = np.linalg.norm(newton_step(metric, point.gradient), axis=1)
        if len(far := on[newton > _DIRECT * ball * span]):
            assign(point, far, close_in(far, point.beta, point.gradient, (1, 2, 5, 30)))

    for _ in range(16 + 2 * batch.p):
        # A list that misses twice in a row without straying holds too much that is irrelevant.
        narrowed = span[on] / 2.0 ** np.maximum(misses[on] - 1, 0)
        aim = -newton_step(
            select(metric, on), _DAMPING * point.gradient[on], _AIM * ball * narrowed
        )
        aim *= (aims & (misses[on] == 0))[:, None]
        moved, outcome = batch.run(exact.refine, select(point, on), aim, narrowed, on=on)
        assign(point, on, moved)
        passes[on] += 2
        certified[on] = outcome.certified
        scaling = np.clip(_FILL * capacity / np.maximum(outcome.in_reach, 1), 1 / 16, 4)
        span[on] = np.minimum(narrowed * scaling, 4.0)
        overflows[on] += outcome.in_reach > 1.25 * capacity
        misses[on] = np.where(outcome.strayed, 0, misses[on] + 1)
        strays[on] = np.where(outcome.strayed, strays[on] + 1, 0)
        on = on[~outcome.certified & (overflows[on] < 3)]
        if not len(on):
            break
        if len(far := on[strays[on] == 3]):  # the loss is flatter here than the metric says
            assign(point, far, close_in(far, point.beta, point.gradient, (4, 24), 0.3))
            strays[far] = 0
    solution = Solution(point.beta, certified, passes, span)
    return retry(batch, solution, np.flatnonzero(~certified), point.beta, metric)


def retry(batch: Batch, solution: Solution, on: Ints, start: Floats, metric: Any) -> Solution:
    """Solve the problems `on` again by the slow path, whose every step lowers the loss."""
    if len(on):
        solution.beta[on], solution.certified[on], passes = fallback.solve(
            batch, on, start[on], metric.inverse[on]
        )
        solution.passes[on] += passes
    return solution
