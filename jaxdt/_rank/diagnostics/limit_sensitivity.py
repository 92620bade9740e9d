"""Whether other limits would move an estimate, judged with no refit.

`_data` suggests them, for rounding, tied entries or a table that was cut. One or two scores are
computed with them, in NumPy, so that a fit compiles nothing more.
"""

from collections.abc import Sequence

import numpy as np

from ..._data.sample import Sample, unit_columns
from ..._data.screening.wide_limits import SCAN_ADVICE
from ..._range_sums import range_sums
from ..._resampling.findings import Finding
from ..._types import Floats, Ints

# A bias of this many standard errors lowers a 95% interval's coverage to 92%.
MATERIAL = 0.5
# The same for a table that seems to have been cut: at least this, and this over √n.
_LEAST_FOR_A_CUT, _BY_CHANCE = 0.25, 7.0
# An approximate z statistic can be too small, when the limits follow the covariates. So from this
# value on, the largest is checked against the standard error.
_LEAST_Z = 0.25
# Snapping to steps of this many standard errors costs a 95% interval two points of its coverage.
_COARSE = 1.5
# Only a covariate with fewer values than this makes a lattice.
_FEW_VALUES = 12
# Rows with frequency weights are repeated, up to about this many in all, before they are spread.
_MOST_COPIES = 4096
_GOLDEN_RATIO = (5**0.5 - 1) / 2
# Up to this many rows, comparing every pair is faster than sorting.
_DENSE_ROWS = 512
# Residuals are compared as integers of this many bits, so that rounding errors break no tie.
_BITS = 30
_COARSE_LOSS = ("lattice", "no_spread", "flat", "plateau", "rival")


def _weight_below(e: Ints, low: Ints, high: Ints, weights: Floats) -> Floats:
    """For each row in sorted order, the weight of the comparable rows with a smaller residual."""
    stop = np.searchsorted(e, e)
    start = np.minimum(np.searchsorted(e, low, "right"), stop)
    return range_sums(np.searchsorted(e, high), weights, start, stop, np.arange(len(e)))


def net_ranks(
    e: Floats, low: Floats, high: Floats, weights: Floats, stratum: Ints | None
) -> Floats:
    """For each row, the weight of the comparable rows below it less that of those above it.

    `low` and `high` are the residual limits. The score is ``X.T @ (weights * net_ranks)``.
    """
    scaled = (np.stack([e, low, high]) - e.min()) / (np.ptp(e) or 1) * 2**_BITS
    keys = np.round(scaled.clip(-1, 2**_BITS + 1)).astype(np.int64)
    if stratum is not None:
        keys += stratum.astype(np.int64) << (_BITS + 1)
    if len(e) <= _DENSE_ROWS:
        at, start, stop = keys if stratum is not None else keys.astype(np.int32)
        above = ((at[:, None] > at) & (at[:, None] < stop) & (start[:, None] < at)).astype("f4")
        shares = (weights / weights.max()).astype("f4")
        return (above @ shares - shares @ above) * weights.max()
    order = np.argsort(keys[0])
    (at, start, stop), weights, net = keys[:, order], weights[order], np.empty(len(e))
    mirrored = _weight_below(-at[::-1], -stop[::-1], -start[::-1], weights[::-1])
    net[order] = _weight_below(at, start, stop, weights) - mirrored[::-1]
    return net


def _spread(sample: Sample, key: Floats) -> tuple[Ints, Floats, Floats]:
    """Rows, their weights, and responses that are spread over their steps with little noise.

    Offsets from the golden ratio's sequence cover a step evenly within any run of rows. Sorting by
    the response and a `key` made of the covariates puts similar rows in runs.
    """
    scheme, n = sample.scheme, len(sample.y)
    ends = scheme.step_ends if scheme.other_steps is None else scheme.other_steps
    if ends is None:
        return np.arange(n), scheme.sizes(n), sample.y
    copies = np.minimum(scheme.copies(n), max(1, _MOST_COPIES // n)).astype(int)
    order = np.lexsort((sample.upper, sample.lower, key, sample.y))
    rows = np.repeat(order, copies[order])
    offset, y = 2 * (np.arange(len(rows)) * _GOLDEN_RATIO % 1) - 1, sample.y[rows]
    reach = ends[rows, (offset > 0).astype(int)] - y
    spread = y + np.abs(offset) * np.where(np.isfinite(reach), reach, 0)
    return rows, (scheme.sizes(n) / copies)[rows], spread


def moved_coefficient(
    sample: Sample,
    limits: Floats | None,
    estimate: Floats,
    se: Floats | None,
    bounds: Floats | None,
    material: float = MATERIAL,
) -> int | None:
    """A coefficient that these (n, 2) limits would move by `material` standard errors, if any.

    With those, the score at the Wilcoxon `estimate` is no longer zero. Divided by its standard
    deviation, it is about the distance to the new minimum in standard errors. The move is also
    material if the new loss is still falling after so many times the standard error `se`.
    """
    scheme = sample.scheme
    if limits is None or not len(estimate):
        return None
    Z, scales = unit_columns(sample.X)
    Z = scheme.centred(Z)
    rows, weights, y = _spread(sample, Z @ np.cos(np.arange(Z.shape[1])))
    Z, (lower, upper) = Z[rows], limits[rows].T
    below, above = np.minimum(lower - y, 0), np.maximum(upper - y, 0)
    if scheme.censored is not None:
        (above if scheme.side > 0 else below)[scheme.censored[rows]] = 0
    # Column k of `directions` changes coefficient k by one, and lets the others compensate.
    inverse = np.linalg.inv((Z.T * weights) @ Z / weights.sum() + 1e-12 * np.eye(Z.shape[1]))
    directions = Z @ (inverse / np.diag(inverse))
    residuals = y - ((sample.X - sample.X[0]) @ estimate + sample.offset)[rows]
    stratum = None if scheme.stratum is None else scheme.stratum[rows]

    def ranks(e: Floats) -> Floats:
        return net_ranks(e, e + below, e + above, weights, stratum)

    net = ranks(residuals)
    scores = (weights * net) @ directions
    # A sampling weight enters the variance squared, and a count only once.
    squared = weights if scheme.weights is None else weights * scheme.weights[rows]
    z = np.abs(scores) / np.maximum(np.sqrt((squared * net**2) @ directions**2), 1e-300)
    if bounds is not None:  # a bound holds the coefficients that the score pushes against it
        z[estimate == np.where(scores > 0, bounds[:, 1], bounds[:, 0])] = 0
    k = int(z.argmax())
    if z[k] > material:
        return k
    if se is None or z[k] < _LEAST_Z:
        return None
    direction = np.sign(scores[k]) * directions[:, k]
    further = ranks(residuals - material * se[k] * scales[k] * direction)
    return k if (weights * further) @ direction > 0 else None


def _uneven_lattice(sample: Sample, estimate: Floats, se: Floats) -> list[Finding]:
    """A lattice that the test for tied residuals misses, since its steps differ a little."""
    if sample.scheme.other_steps is None:
        return []
    step = np.median(np.diff(sample.scheme.other_steps))
    residuals = sample.y - sample.X @ estimate - sample.offset
    if not abs(np.exp(2j * np.pi * (residuals / step % 1)).mean()) > 0.5:
        return []
    gaps = np.array([np.median(np.diff(np.unique(column))) for column in sample.X.T])
    snaps = (step / gaps > _COARSE * se) & (np.ptp(sample.X, axis=0) < _FEW_VALUES * gaps)
    names = np.array(sample.names)[snaps].tolist()
    message = (
        f"{sample.labels.response} is so coarse that the estimate of {', '.join(names)} snaps to a "
        "lattice, so intervals and p-values do not hold."
    )
    return [Finding("lattice", message, names)] if names else []


def material_for_a_cut(rows: float) -> float:
    """The change, in standard errors, that counts when a limit is moved in to the data.

    In a small sample, moving a right limit in to the outermost row changes the answer too.
    """
    return max(_LEAST_FOR_A_CUT, _BY_CHANCE / rows**0.5)


def cut_findings(
    sample: Sample, estimate: Floats, se: Floats | None = None, bounds: Floats | None = None
) -> list[Finding]:
    """A finding if the data stop short of a limit, and that biases the estimate."""
    material, messages = material_for_a_cut(sample.scheme.effective(len(sample.y))), {}
    for wide in sample.wide_limits:
        side = int((wide.limits[:, 1] < sample.upper).any())
        if side not in messages:
            k = moved_coefficient(sample.at(estimate), wide.limits, estimate, se, bounds, material)
            if k is not None:
                messages[side] = wide.message(f"The estimate of {sample.names[k]}") + SCAN_ADVICE
    return [Finding("wide_limits", "\n".join(messages.values()))] if messages else []


def review_findings(
    findings: Sequence[Finding],
    sample: Sample,
    estimate: Floats,
    se: Floats | None = None,
    bounds: Floats | None = None,
    obstacle: str | None = None,
) -> list[Finding]:
    """Add a finding if rounding or tied entries bias the estimate, and mention them in the others.

    `obstacle` names an option in use that cannot be combined with ``resolution=``.
    """
    if (doubt := sample.scheme.doubt) is None:
        return list(findings)
    sample = sample.at(estimate)
    if obstacle and doubt.remedy != doubt.remedy_without_resolution:
        instead = f"That excludes {obstacle}, so there is another way."
        doubt = doubt._replace(remedy=f"{doubt.remedy} {instead} {doubt.remedy_without_resolution}")
    if doubt.uneven and se is not None and all(each.kind != "lattice" for each in findings):
        findings = [*findings, *_uneven_lattice(sample, estimate, se)]
    # With no limit to move, rounding explains only the findings about a coarse loss.
    reviewed = [
        each._replace(message=f"{each.message} {doubt.cause} {doubt.remedy}")
        if sample.scheme.other_limits is not None or each.kind in _COARSE_LOSS
        else each
        for each in findings
    ]
    if (k := moved_coefficient(sample, sample.scheme.other_limits, estimate, se, bounds)) is None:
        return reviewed
    return [Finding(doubt.kind, doubt.message(f"The estimate of {sample.names[k]}")), *reviewed]
