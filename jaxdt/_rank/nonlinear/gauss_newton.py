"""Minimise the loss of a nonlinear model: linearise it, solve that problem, step, and repeat.

Each lane has its own linearisation, and all are solved as one batch. The minimum of a curved loss
need not be a vertex, so the iteration need not reach a fixed point. As in nonlinear least squares,
it has converged when either the step or the fall in the loss that the step promises is negligible.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._core.solver.descent import FIRST_STEP
from ..._core.solver.problem import TYPICAL_CURVATURE, Penalty
from ..._types import Floats
from ..minimisers.batch import Batch, losses
from ..minimisers.interface import Metrics, Minimised, Start
from ..minimisers.stacked_data import assign, select
from .curve import Curve, Tangent, tangent_batch

# A negligible step, in residual scales over √n. That is about the standard error with no limits.
NEGLIGIBLE_STEP = 0.01
# A rough descent that needs more is creeping along a plateau, far above the best of the others.
MOST_STEPS, MOST_ROUGH_STEPS = 40, 8
# A step needs no line search if the linearisation predicts its effect to within this share, and it
# is at most half as long as the last one. Such steps cannot go round in a cycle.
_ACCURATE = 0.2
# After a step of under this many radii of the solver's trust region, only exact steps follow. The
# surrogate would carry a lane back and forth between shallow minima.
_NEAR = 8
# The line search tries these shares of a step, a row at a time.
_SHARES = 0.5 ** np.array([[1, 2, 3], [5, 7, 9], [11, 13, 15]])


def _in_own_coordinates(batch: Batch, at: Tangent, W: Floats, start: Start) -> tuple[Batch, Start]:
    """Each linear problem in u, where ``start.beta + W @ u`` are the parameters, and its start."""
    linear = tangent_batch(batch, at._replace(X=np.einsum("lij,ljn->lin", W, at.X)))
    if batch.penalty is not None:
        axes, _, *marks, strength = batch.penalty
        length, here = np.linalg.norm(axes @ W, axis=2), np.einsum("lij,lj->li", axes, start.beta)
        axes, marks = axes @ W / length[:, :, None], [(v - here) / length for v in marks]
        linear = replace(
            linear, penalty=Penalty._make((axes, np.linalg.inv(axes), *marks, strength))
        )
    # Once whitened, the Hessian changes little from point to point. A singular inverse holds some
    # directions still, as in a restricted fit, and must go on holding the same ones.
    hessian, inverse = start.metric
    values, vectors = np.linalg.eigh(inverse)
    if not (free := values > 1e-9 * values[:, -1:]).all():
        span = np.linalg.solve(W, vectors * free[:, None])
        inverse = span @ np.linalg.pinv(span.mT @ hessian @ span, hermitian=True) @ span.mT
    return linear, start._replace(beta=0 * start.beta, metric=Metrics(hessian, inverse))


def _length_and_error(
    curve: Curve, at: Tangent, ahead: Tangent, step: Floats
) -> tuple[Floats, Floats]:
    """The length of each step, as the linearisation predicts it, and the error of that."""
    change = np.einsum("li,lin->ln", step, at.X)
    return curve.size(change), np.where(ahead.defined, curve.size(ahead.e - at.e + change), np.inf)


def _newton_step(batch: Batch, curve: Curve, start: Start, at: Tangent) -> tuple[Floats, Tangent]:
    """Where a known gradient leads, if the model is close to linear that far. It saves a solve."""
    assert start.gradient is not None
    step = -np.einsum("lij,lj->li", start.metric.inverse, start.gradient)
    step *= FIRST_STEP / np.maximum(np.linalg.norm(step, axis=1, keepdims=True), FIRST_STEP)
    beta = batch.inside((start.beta + step)[:, None])[:, 0]
    ahead = curve(beta)
    length, error = _length_and_error(curve, at, ahead, beta - start.beta)
    stay = np.flatnonzero(error > _ACCURATE * length)
    assign((beta, ahead), stay, select((start.beta, at), stay))
    return beta, ahead


def _line_search(batch: Batch, beta: Floats, step: Floats, before: Floats, whole: Floats) -> Floats:
    """The share of each step to take, or zero if none lowers the loss.

    `whole` is the loss after the whole step.
    """
    found, on = (whole < before).astype(float), np.arange(len(batch))
    for shares in _SHARES:
        values = losses(batch[on], beta[on, None] + shares[:, None] * step[on, None])
        falls = values.min(1) < np.minimum(before, whole)[on]
        found[on[falls]] = shares[values.argmin(1)[falls]]
        if not len(on := on[found[on] == 0]):
            break
    return found


def descend(
    batch: Batch,
    curve: Curve,
    start: Start,
    solve: Callable[[Batch, Start], Minimised],
    shortest: Floats | float,
    most: int = MOST_STEPS,
) -> Minimised:
    """Iterate until a step changes the residuals by less than `shortest`, in root mean square.

    `solve` minimises linear problems. A problem is certified if it converged, and is given up as
    soon as `solve` fails to certify one of its linear problems.
    """
    count = len(batch)
    beta, certified, passes = start.beta.copy(), np.zeros(count, bool), np.zeros(count, int)
    proved = certified.copy()
    radius = np.zeros(count) if start.radius is None else start.radius.copy()
    shortest, beyond, last = (v + np.zeros(count) for v in (shortest, start.check_beyond, np.inf))
    # What the loss gains at that distance from its minimum, if it has the typical curvature.
    least_fall = TYPICAL_CURVATURE * (batch.n * shortest) ** 2 / 2
    points, copies = np.unique(beta, axis=0, return_inverse=True)  # replicates share their start
    on, at, going = np.arange(count), select(curve(points), copies), np.ones(count, bool)
    if start.gradient is not None:
        beta, at = _newton_step(batch, curve, start, at)
    for _ in range(most):
        W, effective = curve.whitening(at.X)
        on, at, W = select((on, at, W), going & effective)
        if not len(on):
            break
        near = last[on] < _NEAR * radius[on]
        known = Start(*select((beta, start.metric, None, radius, beyond), on), near=near)
        linear, own = _in_own_coordinates(batch[on], at, W, known)
        found = solve(linear, own)
        u = np.where(np.isfinite(found.beta).all(1, keepdims=True), found.beta, 0)
        step = np.einsum("lij,lj->li", W, u)
        ahead = curve(beta[on] + step)
        length, error = _length_and_error(curve, at, ahead, step)
        bend = np.abs(ahead.X - at.X).max((1, 2))
        exact = np.maximum(error, bend) <= batch.data.tolerance[0]  # it is linear along the step
        converged = exact | (np.maximum(length, error) <= shortest[on])
        accurate, share = error < _ACCURATE * length, np.ones(len(on))
        if len(k := np.flatnonzero(~converged & ~(accurate & (length < last[on] / 2)))):
            before, promised = losses(linear[k], np.stack([0 * u[k], u[k]], 1)).T
            converged[k] = np.abs(before - promised) <= least_fall[on[k]]
            whole = tangent_batch(batch[on[k]], select(ahead, k)).loss(0 * u[k])
            whole[~ahead.defined[k]] = np.inf
            share[k] = whole < before
            # A step that gains under half of what it promised has probably gone too far.
            far = ~converged[k] & (promised < before) & (whole > (before + promised) / 2)
            if len(j := on[k[far]]):
                known_losses = before[far], whole[far]
                share[k[far]] = _line_search(batch[j], beta[j], step[k[far]], *known_losses)
            # A step to another shallow minimum may climb a little, since it lands beside the kinks.
            share[(share == 0) & accurate & ~converged] = 1
            if len(k := np.flatnonzero(share < 1)):
                assign(ahead, k, curve(beta[on[k]] + share[k, None] * step[k]))
        beta[on] += share[:, None] * step
        certified[on], radius[on] = converged & found.certified, found.radius
        proved[on] = converged & found.proved
        passes[on] += found.passes
        last[on] = np.minimum(length, last[on])
        at, going = ahead, found.certified & ~converged & (share > 0)
    loss = batch.loss(beta) if start.wants_loss else np.zeros(count)
    return Minimised(beta, certified, proved, passes, radius, loss)
