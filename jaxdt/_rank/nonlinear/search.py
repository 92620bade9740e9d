"""Look for the lowest minimum of a nonlinear model's loss, around the user's start."""

import numpy as np

from ..._types import Floats
from ..curvature import metric_at, typical_metric
from ..minimisers.batch import Batch, losses
from ..minimisers.choose import descend_surrogate, minimise
from ..minimisers.interface import Minimum, Start
from ..minimisers.stacked_data import MANY_ROWS
from ..multistart import (
    BROAD_WIDTH,
    SUBSAMPLE,
    distinct_basins,
    polish,
    scattered,
    subsample,
    subsample_will_do,
)
from ..standardised import Standardised
from .curve import Curve

# A start is pulled in until its predictions have changed by at most this many times what the
# linearised model says. That keeps it inside the model's domain and away from its poles.
_OVERSHOOT, _MOST_HALVINGS = 2.0, 12
# Where a subsample would miss a small level, each start costs many passes over all the rows.
_STARTS_ON_ALL_ROWS = 4
_MOST_REFINEMENTS = 5


def _pulled_in(batch: Batch, curve: Curve, centre: Floats, steps: Floats) -> Floats:
    here = curve(centre).e
    furthest = _OVERSHOOT * np.linalg.norm(steps, axis=1) + 1e-9
    for _ in range(_MOST_HALVINGS):
        points = batch.inside(centre[:, None] + steps)[0]
        there = curve(points)
        if (near := there.defined & (curve.size(there.e - here) <= furthest)).all():
            break
        steps = np.where(near[:, None], steps, steps / 2)
    return points


def _rough_ends(std: Standardised, starts: Floats) -> tuple[Floats, Floats]:
    """The ends and their losses, which with many rows may be a subsample's."""
    many = (subsample(std.batch()) if subsample_will_do(std) else std.batch()).repeat(len(starts))
    start = Start(starts, typical_metric(many), wants_loss=True)
    ends, values, _ = descend_surrogate(many, start, BROAD_WIDTH, BROAD_WIDTH / 2)
    return ends, values


def lowest_distinct(ends: Floats, values: Floats, n: int) -> Floats:
    order = np.argsort(values, kind="stable")
    return distinct_basins(ends[None, order], values[None, order], n)[0]


def basins(std: Standardised, curve: Curve, centre: Floats, *, from_naive: bool) -> Floats:
    """The distinct ends of rough descents from around the (1, p) `centre`, lowest first."""
    batch, steps = std.batch(), scattered(-centre)[0]
    if std.n > MANY_ROWS and not subsample_will_do(std):
        steps = steps[:_STARTS_ON_ALL_ROWS]
    starts = _pulled_in(batch, curve, centre, steps)
    if from_naive:  # with no limits there is no plateau, so a start may be far off
        starts = np.vstack([starts, _rough_ends(std.untruncated(), centre)[0]])
    ends, values = _rough_ends(std, starts)
    if not subsample_will_do(std):
        return lowest_distinct(ends, values, std.n)
    ends = lowest_distinct(ends, values, SUBSAMPLE)
    return ends[np.argsort(losses(batch, ends[None])[0], kind="stable")]


def finish(std: Standardised, curve: Curve) -> Minimum:
    """The lowest of the local minima in the basin that `locate` found.

    The search of the linearised model proposes one too, where it can add something: it sweeps every
    kink of one parameter, it places small levels, and it makes a linear model end where `fit` does.
    """
    batch, model = std.batch(), curve.model
    centre = std.from_user(model.point[None])
    linear, proposed = std.tangent(centre), centre[:, None]
    metric = metric_at(linear.batch(), centre)
    if std.p == 1 or std.small_levels[0] or np.allclose(curve(centre + 1).X, linear.data.X):
        proposed = np.stack([linear.minimum().beta, centre], 1)
        centre = proposed[:, losses(batch, proposed).argmin()]
    found = polish(batch, centre, metric, also=proposed)
    # Convergence leaves a negligible fall, which the estimate alone goes on to take.
    loss = batch.loss(found.beta)
    for _ in range(_MOST_REFINEMENTS * int(found.certified[0])):
        again = minimise(batch, Start(found.beta, metric, radius=found.radius, wants_loss=True))
        if not (again.certified and again.loss < loss * (1 - 1e-13)):
            break
        found, loss = found._replace(beta=again.beta, proved=again.proved), again.loss
    return found._replace(others=std.from_user(model.others, 0)[None])
