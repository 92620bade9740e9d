"""Where the large-sample theory behind every kind of standard error does not apply."""

import numpy as np

from ..._data.sample import Sample, unit_columns
from ..._resampling.findings import HANDFUL, Finding
from ..._types import Floats, Ints

# Snapping to steps of so many standard errors adds a fifth to the variance, and costs a 95%
# interval two points of its coverage.
_COARSE = 1.5
# A censored row says little without uncensored ones beside it, but must keep the design regular.
_CENSORED = 1e-6


def _heaviest(sample: Sample) -> tuple[Floats, Floats]:
    """For each coefficient, the share of its variance that a handful of lone units carries.

    Also which rows those are. The shares are least squares' own. A unit is lone if its leverage is
    that of a row in a level of a handful.
    """
    scheme, (n, p) = sample.scheme, sample.X.shape
    sizes, copies = scheme.sizes(n), scheme.copies(n)
    weights = sizes / copies
    uncensored = np.inf if scheme.censored is None else copies[~scheme.censored].sum()
    worth = np.ones(n) if scheme.censored is None else np.where(scheme.censored, _CENSORED, 1)
    Z = scheme.centred(unit_columns(sample.X)[0], sizes * worth)
    # Within rounding of collinear, the normal equations would lose every digit.
    root = np.linalg.inv(np.linalg.qr(Z * np.sqrt(sizes * worth)[:, None], mode="r"))
    white, totals = Z @ root, scheme.by_stratum(sizes * worth)
    base = 1 / (totals if scheme.stratum is None else totals[scheme.stratum])
    leverage = weights * worth * (np.einsum("ij,ij->i", white, white) + base)
    unit: Ints = np.arange(n)
    if scheme.cluster is not None:
        unit = scheme.cluster
        leverage = np.bincount(unit, copies * leverage)
        copies = np.ones(len(leverage))
    shares, rows = np.zeros(p), np.zeros((p, n))
    if scheme.censored is not None and uncensored <= HANDFUL:
        return shares + 1, rows + ~scheme.censored
    if len(lone := np.flatnonzero(leverage > 1 / HANDFUL - 1e-9)):
        for k, pull in enumerate(root @ white.T):
            each = np.bincount(unit, sizes * weights * worth * pull**2) / copies
            ranked = lone[np.argsort(-each[lone])[:HANDFUL]]
            top = np.repeat(ranked, np.minimum(copies[ranked], HANDFUL).astype(int))[:HANDFUL]
            shares[k] = each[top].sum() / (each @ copies)
            rows[k] = np.isin(unit, top[each[top] > each[top[0]] / 10])
    return shares, rows


def few_rows(sample: Sample) -> list[Finding]:
    shares, rows = _heaviest(sample)
    if not len(resting := np.flatnonzero(shares > 0.5 + 1e-9)):
        return []
    scheme, several = sample.scheme, len(resting) > 1
    units = "rows" if scheme.censored is None else "uncensored rows"
    units = units if scheme.cluster is None else "clusters"
    cap = "" if scheme.weights is None else "cap the largest sampling weights, "
    named = sample.labels.name(np.flatnonzero(rows[resting].any(0)))
    message = (
        f"The coefficient{'s' * several} of {', '.join(np.array(sample.names)[resting])} "
        f"rest{'s' * (not several)} on a handful of {units} "
        f"({named}), so standard errors, intervals and p-values "
        "there do not hold. Merge a rare level with another, transform a covariate that has far "
        f"values, {cap}or leave those rows out."
    )
    return [Finding("few_rows", message, np.array(sample.names)[resting].tolist())]


def lattice(coarseness: Floats, sample: Sample, first: str = "") -> list[Finding]:
    """`coarseness` is the lattice's step along each coefficient, in standard errors.

    `first` words anything that must be done before ``resolution=`` can be given.
    """
    if not (snaps := coarseness > _COARSE).any():
        return []
    message = (
        f"{sample.labels.response} is so coarse that the estimate of "
        f"{', '.join(np.array(sample.names)[snaps])} snaps to a lattice, in steps of about "
        f"{coarseness.max():.2g} standard errors, so intervals and p-values do not hold. If the "
        f"response was rounded, {first}give the step with resolution=."
    )
    return [Finding("lattice", message, np.array(sample.names)[snaps].tolist())]
