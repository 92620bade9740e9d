"""The slow path, for problems whose ties overflow the list of kinks or that run far away.

It asks only for the loss and its gradient, so the number of ties is immaterial. Each problem is a
generator that yields a point and is sent the answer. Their points are evaluated as a batch.
"""

from collections.abc import Generator, Sequence
from typing import TypeVar

import numpy as np

from ..._solver.certificate import slack
from ..._solver.measure import GRADIENT, LOSS
from ..._types import Flags, Floats, Ints
from .batch import Batch
from .data import select

T = TypeVar("T")
# It yields a point and whether it needs the loss there, and is sent the loss and the gradient.
Asks = Generator[tuple[Floats, bool], tuple[float, Floats], T]

# Where a list first overflows, the residuals that tie at the vertex ahead are within this many
# residual scales nine times in ten, and a coarse response's other values are further.
_CROWDED = 0.03


class _Search:
    """BFGS nears a vertex, the ties there give it exactly, and Wolfe's method certifies it."""

    def __init__(self, batch: Batch, lane: int) -> None:
        self.n, self.p = batch.n, batch.p
        self.batch, self.lane = batch, lane
        self.tolerance = float(batch.data.tolerance[batch.which[lane]])
        self.penalty = select(batch.penalty, lane)

    def clip(self, beta: Floats) -> Floats:
        if self.penalty is None:
            return beta
        theta = self.penalty.axes @ beta
        inside = np.clip(theta, self.penalty.low, self.penalty.high)
        return np.asarray(beta + self.penalty.inverse @ (inside - theta))

    def ask(self, beta: Floats, *, loss: bool = True) -> Asks[tuple[float, Floats]]:
        """The penalised loss. Outside the bounds it rises from the nearest point inside."""
        value, gradient = yield self.clip(beta), loss
        if self.penalty is not None:
            axes, inverse, low, high, zero, strength = self.penalty
            theta = axes @ beta
            inside = np.clip(theta, low, high)
            slope = inverse.T @ gradient + strength * np.sign(inside - zero)
            out = np.abs(theta - inside) > self.tolerance / 1e3
            value += float(strength @ np.abs(inside - zero) + self.n * np.abs(theta - inside).sum())
            gradient = axes.T @ np.where(out, self.n * np.sign(theta - inside), slope)
        return value, gradient

    def line(
        self, beta: Floats, value: float, gradient: Floats, step: Floats
    ) -> Asks[tuple[Floats, float, Floats] | None]:
        """A step that meets the weak Wolfe conditions, or failing that one that descends."""
        slope, noise = float(gradient @ step), 1e-14 * abs(value)
        short, long, t, best = 0.0, np.inf, 1.0, None
        while slope < 0 and min(t, long - short) * np.linalg.norm(step) > 1e-14:
            there, ahead = yield from self.ask(beta + t * step)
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

    def snap(self, beta: Floats, near: float) -> Floats:
        """The nearest point at which all the residuals that are now within `near` tie."""
        which = self.batch.which[self.lane]
        X, y = self.batch.data.X[which].T, self.batch.data.y[which]
        e = y - X @ beta
        strata = self.batch.data.stratum
        stratum = np.zeros(len(e)) if strata is None else strata[which]
        order = np.lexsort((e, stratum))
        close = np.flatnonzero((np.diff(e[order]) < near) & (np.diff(stratum[order]) == 0))
        high, low = order[close + 1], order[close]
        normals, gaps = X[high] - X[low], e[high] - e[low]
        if self.penalty is not None:
            axes, _, bottom, top, zero, strength = self.penalty
            for mark in (bottom, top, np.where(strength > 0, zero, np.inf)):
                off = mark - axes @ beta
                on = np.abs(off) < near
                normals, gaps = np.vstack([normals, axes[on]]), np.concatenate([gaps, off[on]])
        if not len(gaps):
            return beta
        return self.clip(beta + np.linalg.lstsq(normals, gaps, rcond=1e-9)[0])

    def walls(self, beta: Floats) -> Floats:
        """The outward normals of the bounds that `beta` lies on."""
        if self.penalty is None:
            return np.empty((0, self.p))
        axes, _, low, high, _, _ = self.penalty
        theta = axes @ beta
        on_low, on_high = theta - low <= self.tolerance, high - theta <= self.tolerance
        return np.vstack([-axes[on_low], axes[on_high]])

    def certify(self, beta: Floats, gradient: Floats) -> Asks[tuple[Floats, Floats] | None]:
        """None if zero is in the hull of the gradients at `beta`; else a way down and its gradient.

        The hull grows by the gradient just beyond `beta`, in the direction that looks steepest.
        """
        from scipy.optimize import nnls

        X = self.batch.data.X[self.batch.which[self.lane]]
        hull, walls = gradient[None], self.walls(beta)
        for _ in range(30 + 20 * self.p):
            size = max(np.abs(hull).max(), 1.0)
            columns = np.vstack([hull / size, walls]).T
            system = np.vstack([columns, np.arange(columns.shape[1]) < len(hull)])
            shares = nnls(system, np.eye(self.p + 1)[-1], maxiter=100 * len(system))[0]
            shortest = size * columns @ shares / shares[: len(hull)].sum()
            if np.linalg.norm(shortest) <= slack(self.n) + 1e-14 * size:
                return None
            nudge = -shortest * self.tolerance / (2 * np.ptp(shortest @ X))
            _, gradient = yield from self.ask(self.clip(beta + nudge), loss=False)
            if gradient @ shortest > shortest @ shortest / 2:
                break
            hull = np.vstack([hull[shares[: len(hull)] > 0], gradient])
        return -shortest / np.linalg.norm(shortest), gradient

    def settle(self, beta: Floats) -> Asks[Floats | None]:
        """The crowded vertex beside `beta`, if it is no higher and can be certified."""
        value, _ = yield from self.ask(beta)
        vertex = self.snap(beta, _CROWDED)
        there, slope = yield from self.ask(vertex)
        if there > value + 1e-14 * abs(value):
            return None
        return vertex if (yield from self.certify(vertex, slope)) is None else None

    def run(self, beta: Floats, inverse: Floats) -> Asks[Floats]:
        self.best = beta = self.clip(beta)
        value, gradient = yield from self.ask(beta)
        recent, target, identity = np.inf, 2e-3, np.eye(self.p)
        while True:
            step = -inverse @ gradient
            step /= max(1.0, float(np.linalg.norm(step)))
            found = yield from self.line(beta, value, gradient, step)
            if found is not None:
                move, change = found[0] - beta, found[2] - gradient
                beta, value, gradient = found
                self.best = self.clip(beta)
                if (curve := move @ change) > 0:
                    shear = identity - np.outer(move, change) / curve
                    inverse = shear @ inverse @ shear.T + np.outer(move, move) / curve
                length = float(np.linalg.norm(move))
                recent = length if recent == np.inf else max(length, recent / 3)
                if recent > target:
                    continue
            recent = max(min(recent, target), self.tolerance / 100)
            target = recent / 10
            vertex = self.snap(self.best, 10 * recent)
            there, slope = yield from self.ask(vertex)
            if there > value + 1e-14 * abs(value):
                if found is not None and recent > self.tolerance:
                    continue
                vertex = self.best
                there, slope = yield from self.ask(vertex)
            way = yield from self.certify(vertex, slope)
            if way is None:
                return vertex
            found = yield from self.line(vertex, there, way[1], way[0] * max(recent, 1e-7))
            if found is not None:
                beta, value, gradient = found
                self.best = self.clip(beta)
                recent = float(np.linalg.norm(beta - vertex))
                target = recent / 10
                inverse = inverse + identity * recent / max(float(np.linalg.norm(gradient)), 1.0)


def _drive(batch: Batch, runs: Sequence[Asks[Floats | None]]) -> tuple[Floats, Flags, Ints]:
    """Each run's answer, whether it gave one, and its passes."""
    points, wants_loss = map(np.array, zip(*map(next, runs), strict=True))
    (ended, answered), passes = np.zeros((2, len(batch)), bool), np.zeros(len(batch), int)
    for _ in range(400 + 150 * batch.p):
        going = np.flatnonzero(~ended)
        if not len(going):
            break
        valued, values = going[wants_loss[going]], np.zeros(len(batch))
        lanes = np.append(going, valued)
        what = np.repeat([GRADIENT, LOSS], [len(going), len(valued)])
        found = batch[lanes].measure(points[lanes], what)
        values[valued] = found.total[len(going) :]
        passes += np.bincount(lanes, minlength=len(batch))
        for k, gradient in zip(going.tolist(), found.gradient, strict=False):
            try:
                points[k], wants_loss[k] = runs[k].send((values[k], gradient))
            except StopIteration as end:
                ended[k] = True
                if end.value is not None and np.isfinite(end.value).all():
                    points[k], answered[k] = end.value, True
    return points, answered, passes


def settle(batch: Batch, beta: Floats) -> tuple[Floats, Flags, Ints]:
    """The crowded vertex beside each point, whether it is a certified minimum, and the passes."""
    return _drive(batch, [_Search(batch, lane).settle(point) for lane, point in enumerate(beta)])


def solve(batch: Batch, start: Floats, inverse: Floats) -> tuple[Floats, Flags, Ints]:
    """Minimise each problem, from a guess at each inverse Hessian. Also counts the passes."""
    searches = [_Search(batch, lane) for lane in range(len(batch))]
    runs = [search.run(*given) for search, *given in zip(searches, start, inverse, strict=True)]
    points, certified, passes = _drive(batch, runs)
    for k in np.flatnonzero(~certified):
        points[k] = searches[k].best
    return points, certified, passes
