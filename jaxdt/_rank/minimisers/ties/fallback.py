"""The fallback, for problems whose ties overflow the working set or that run far away.

BFGS nears a vertex, and `crowded_vertex` finds it exactly and shows that it is stationary. Only the
loss and its gradient are needed, so the number of ties is immaterial. Each problem's search is a
generator that yields a request and is sent the answer, so that the requests of all problems can be
answered as a batch.
"""

from collections.abc import Generator
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ...._core.solver.descent import bfgs_update
from ...._types import Flags, Floats, Ints
from ..batch import Batch
from . import crowded_vertex

# A large table gets fewer passes than its coefficients could use, so that a failure comes soon.
_MOST_ROWS_VISITED, _FEWEST_PASSES = 50_000_000, 400


class _Evaluation(NamedTuple):
    point: Floats
    certify: bool  # if so, the answer is a descent direction, or else the loss, with a gradient


T = TypeVar("T")
_Evaluations = Generator[_Evaluation, Any, T]


def _line_search(
    beta: Floats, value: float, gradient: Floats, step: Floats
) -> _Evaluations[tuple[Floats, float, Floats] | None]:
    """A step that meets the weak Wolfe conditions, or failing that one that descends."""
    slope, noise = float(gradient @ step), 1e-14 * abs(value)
    short, long, t, best = 0.0, np.inf, 1.0, None
    while slope < 0 and min(t, long - short) * np.linalg.norm(step) > 1e-14:
        there, ahead = yield _Evaluation(beta + t * step, certify=False)
        rise, after = there - value, float(ahead @ step)
        if abs(rise) < noise:
            rise = t * (slope + after) / 2
        if rise > 1e-4 * t * slope:
            long = t
        else:
            short, best = t, (beta + t * step, there, ahead)
            if after >= 0.9 * slope or t * np.linalg.norm(step) > 1e6:
                break
        if short == 0:  # aim at the kink where the tangents at the two ends meet
            meet = (t * after - rise) / (after - slope) if after > slope else t / 2
            t = float(np.clip(meet, t / 16, t / 2))
        else:
            t = 3 * t if long == np.inf else (short + long) / 2
    return best


def _search(one: Batch, best: Floats, inverse: Floats) -> _Evaluations[None]:
    """Minimise one problem from `best`, which is updated in place. Return at a stationary point."""

    def keep(point: Floats) -> None:
        best[:] = one.inside(point[None, None])[0, 0]

    keep(best)
    beta, tolerance = best.copy(), float(one.data.tolerance[one.which[0]])
    value, gradient = yield _Evaluation(beta, certify=False)
    # The ties are looked at each time the length of recent steps falls below the target.
    recent, target, identity = np.inf, 2e-3, np.eye(one.p)
    while True:
        step = -inverse @ gradient
        step /= max(1.0, float(np.linalg.norm(step)))
        found = yield from _line_search(beta, value, gradient, step)
        if found is not None:
            move, change = found[0] - beta, found[2] - gradient
            beta, value, gradient = found
            keep(beta)
            if (curve := move @ change) > 0:
                inverse = bfgs_update(inverse, move, change, curve)
            length = float(np.linalg.norm(move))
            recent = length if recent == np.inf else max(length, recent / 3)
            if recent > target:
                continue
        recent = max(min(recent, target), tolerance / 100)
        target = recent / 10
        vertex = crowded_vertex.snap(one, best[None], 10 * recent)[0][0]
        there, _ = yield _Evaluation(vertex, certify=False)
        if there > value + 1e-14 * abs(value):
            if found is not None and recent > tolerance:
                continue
            vertex = best.copy()
            there, _ = yield _Evaluation(vertex, certify=False)
        way, slope = yield _Evaluation(vertex, certify=True)
        if not way.any():
            best[:] = vertex
            return
        found = yield from _line_search(vertex, there, slope, way * max(recent, 1e-7))
        if found is not None:
            beta, value, gradient = found
            keep(beta)
            recent = float(np.linalg.norm(beta - vertex))
            target = recent / 10
            inverse = inverse + identity * recent / max(float(np.linalg.norm(gradient)), 1.0)


def solve(batch: Batch, start: Floats, inverse: Floats) -> tuple[Floats, Flags, Ints]:
    """The lowest point that each problem reaches, whether it is stationary, and the passes.

    `inverse` is a guess at each inverse Hessian.
    """
    best, stationary, passes = start.copy(), np.zeros(len(batch), bool), np.zeros(len(batch), int)
    most = min(800 + 300 * batch.p, max(_FEWEST_PASSES, _MOST_ROWS_VISITED // batch.n))
    searches = [_search(batch[k : k + 1], best[k], inverse[k]) for k in range(len(batch))]
    answers: dict[int, Any] = dict.fromkeys(range(len(batch)))
    while answers:
        requests = {}
        for k, answer in answers.items():
            try:
                request = searches[k].send(answer)
            except StopIteration:
                stationary[k] = np.isfinite(best[k]).all()
            else:
                if passes[k] < most:
                    requests[k] = request
        answers = {}
        for certify in {request.certify for request in requests.values()}:
            lanes = np.array([k for k, request in requests.items() if request.certify == certify])
            points = np.array([requests[k].point for k in lanes.tolist()])
            if certify:
                first, gradients, used = crowded_vertex.descent_direction(batch[lanes], points)
                passes[lanes] += used
            else:
                first, gradients = crowded_vertex.evaluate(
                    batch[lanes], points[:, None], lanes >= 0
                )
                passes[lanes] += 2
            replies = zip(first, gradients.reshape(points.shape), strict=True)
            answers |= zip(lanes.tolist(), replies, strict=True)
    return best, stationary, passes
