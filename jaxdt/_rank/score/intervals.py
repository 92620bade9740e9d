"""Score intervals: the stretch around the estimate in which the score test does not reject.

Far away no pair is comparable and the statistic returns to zero, so only the stretch that holds the
estimate counts. Every end of every interval is a lane, and all are searched for together.
"""

from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from ..._data.options import Options
from ..._errors import ConvergenceWarning, warn
from ..._runtime.out_of_memory import guarded
from ..._types import Floats, Ints
from ..analysis import Analysis
from .tests import ScoreTests, grouped

# The first trial is this share of the way to where a rough Wald interval would end, but moves the
# residuals by at most this many of their scales, so that it cannot step over the whole peak.
_FIRST_SHARE, _FIRST_SHIFT = 0.8, 0.7
# An end is infinite if nothing is rejected until the residuals have moved by so many scales.
_FURTHEST = 100.0
# An end is found when the statistic is this near its critical value, or when its bracket is this
# share of its distance from the estimate, since the statistic is a step function.
_NEAR, _NARROW = 0.002, 0.002


def _distances(
    tests: ScoreTests, which: Ints, rows: Floats, rough: Floats, critical: float
) -> Floats:
    """How far each ``rows @ beta`` can rise before it is rejected.

    It is NaN if the restricted fits begin to fail before any value is rejected.
    """
    centre, gain = (rows * tests.beta[which]).sum(1), tests.gain(which, rows[:, None])[:, :, 0]
    squares = ((v @ tests.std.data.X[k]) ** 2 for k, v in zip(which, gain, strict=True))
    speed = np.sqrt([v @ v / v.sum() for v in squares])  # of the residuals that move
    trial = np.minimum(_FIRST_SHARE * critical * rough, _FIRST_SHIFT / speed)
    # Each row holds a distance and the statistic there: the last accepted, and the first rejected.
    inner, outer = np.zeros((len(which), 2)), np.full((len(which), 2), np.inf)
    on, rounds = np.arange(len(which)), 0
    while len(on):
        z = np.abs(tests.z(which[on], rows[on, None], (centre + trial)[on, None])[:, 0])
        seen, rejected, rounds = np.column_stack([trial[on], z]), ~(z <= critical), rounds + 1
        outer[on[rejected]], inner[on[~rejected]] = seen[rejected], seen[~rejected]
        (near, low), (far, high) = inner[on].T, outer[on].T
        with np.errstate(invalid="ignore", divide="ignore"):
            onward = near * np.clip(1.05 * critical / low, min(1 + 0.05 * rounds, 2), 2)
            # The secant converges quickly on a smooth stretch, and bisection on a jump.
            share = np.nan_to_num((critical - low) / (high - low), nan=0.5).clip(0.05, 0.95)
            between = near + (0.5 if rounds > 4 and rounds % 2 else share) * (far - near)
        hit, bracketed = np.abs(z - critical) < _NEAR, np.isfinite(far)
        lost = ~bracketed & (near * speed[on] > _FURTHEST)
        narrow = bracketed & (far - near < _NARROW * np.maximum(far, rough[on] / 10))
        end = np.where(np.isnan(high), np.nan, far)
        trial[on] = np.select(
            [hit, lost, narrow, bracketed], [trial[on], np.inf, end, between], onward
        )
        on = on[~(hit | lost | narrow)]
    return np.asarray(trial)


def score_intervals(
    analyses: Sequence[Analysis], options: Options, alpha: float, columns: Ints
) -> Floats:
    """The (sets, columns, 2) intervals for some coefficients, in the user's units."""
    critical, found = (
        NormalDist().inv_cdf(1 - alpha / 2),
        np.empty((len(analyses), len(columns), 2)),
    )

    def work() -> None:
        for members, tests in grouped(analyses, options):
            axes, length = tests.std.axes()
            which, column, side = (
                v.ravel() for v in np.meshgrid(range(len(members)), columns, [-1, 1], indexing="ij")
            )
            params, rough = (
                np.array([getattr(analyses[k], name) for k in members])[which, column]
                for name in ("params", "rough_se")
            )
            rows, unit = side[:, None] * axes[which, column], length[which, column]
            ends = params + side * unit * _distances(tests, which, rows, rough / unit, critical)
            found[members] = ends.reshape(len(members), -1, 2)

    guarded(work, len(analyses[0].fitted.y))
    if (failed := np.isnan(found)).any():
        names = np.array(analyses[0].fitted.names)[columns[failed.any((0, 2))]]
        warn(
            f"The model could not be fitted with {' or '.join(names)} held far from the estimate, "
            "so that end of the score interval is left open. Pass bounds= to the fit.",
            ConvergenceWarning,
        )
        found = np.where(failed, [-np.inf, np.inf], found)
    bounds = options.bounds
    return found if bounds is None else found.clip(bounds[columns, :1], bounds[columns, 1:])
