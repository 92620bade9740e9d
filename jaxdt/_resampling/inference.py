"""What any estimator hands to its result: the estimates, and all that is known of their errors."""

from collections.abc import Callable
from typing import NamedTuple

from .._types import Flags, Floats, Ints
from .covariance import Covariance
from .findings import Finding
from .units import ResamplingUnits


class Inference(NamedTuple):
    names: tuple[str, ...]
    params: Floats
    se: str | None  # the kind of standard error
    covariance: Covariance | None
    replicates: Floats
    converged: Flags  # for each replicate
    findings: tuple[Finding, ...]


class Linearisation(NamedTuple):
    """An estimate's first-order response to random weights, for intervals that need no refit."""

    order: Ints  # the rows in the canonical order that `units` and `scores` have
    units: ResamplingUnits
    scores: Floats  # (n, p): each row's share of the estimating function
    # From (draws, p) weighted sums of the scores to the changes in the estimate.
    to_estimates: Callable[[Floats], Floats]
