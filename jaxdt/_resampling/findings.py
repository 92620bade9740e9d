"""What a result warns of, and the warnings that depend only on how the rows were sampled."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from .._errors import ConvergenceWarning, IdentificationWarning, warn
from .._types import Flags
from .grouping import Grouping
from .units import resampling_units

# Findings of these kinds are failures to converge. The others are failures of identification.
UNCONVERGED = ("uncertified", "unconverged", "replicates", "cycle", "unsettled")
# A handful. With a level of so many rows, a test at 5% rejects a true null one time in four.
HANDFUL = 4
# With fewer clusters than this, a standard error is itself uncertain by more than an eighth.
_FEW_CLUSTERS = 30
# Sampling weights dominate only if they divide the effective sample size by at least this much, and
# a handful of rows carry this share of a mean's variance or that size is under `_FEW_CLUSTERS`.
_DESIGN_EFFECT, _DOMINANT_SHARE = 2.0, 0.6


class Finding(NamedTuple):
    """Something that the user should know. `kind` is stable; `message` is for people."""

    kind: str
    message: str
    # Those whose Wald intervals and p-values it warns against. None stands for all of them.
    coefficients: Sequence[str] | None = ()


def messages_of(findings: Iterable[Finding]) -> dict[str, str]:
    return {each.kind: each.message for each in findings}


def announce(findings: Iterable[Finding]) -> None:
    for kind, message, _ in findings:
        warn(message, ConvergenceWarning if kind in UNCONVERGED else IdentificationWarning)


def few_clusters(scheme: Grouping) -> list[Finding]:
    if (cluster := scheme.cluster) is None:
        return []
    count, effective = len(np.unique(cluster)), resampling_units(scheme, len(cluster)).effective
    if round(effective) >= _FEW_CLUSTERS:
        return []
    uneven = f", so uneven that they are worth {effective:.0f}" * (count >= _FEW_CLUSTERS)
    message = (
        f"There are only {count:,} clusters{uneven}. With under {_FEW_CLUSTERS}, standard errors "
        "are uncertain and intervals tend to be too narrow. If rows within a cluster are "
        "independent but for a shift that they share, use strata= in place of cluster=."
    )
    return [Finding("few_clusters", message, None)]


def dominant_weights(scheme: Grouping, name_rows: Callable[[Flags], str]) -> list[Finding]:
    """A finding if a few rows have so much of the sampling weight that the rest hardly count."""
    if (weights := scheme.weights) is None:
        return []
    n, order = len(weights), np.argsort(-weights, kind="stable")
    total, effective, copies = scheme.total(n), scheme.effective(n), scheme.copies(n)
    top = np.repeat(order[:HANDFUL], np.minimum(copies[order[:HANDFUL]], HANDFUL).astype(int))
    share = (weights[top[:HANDFUL]] ** 2).sum() / (copies @ weights**2)
    if effective * _DESIGN_EFFECT > total or (
        share < _DOMINANT_SHARE and effective >= _FEW_CLUSTERS
    ):
        return []
    heaviest = weights > weights.max() / np.sqrt(10)  # a tenth of the largest one's variance
    message = (
        f"A few sampling weights dominate: {copies[heaviest].sum():,.0f} of the {total:,} rows "
        f"({name_rows(heaviest)}) have {scheme.sizes(n)[heaviest].sum() / total:.0%} of the "
        f"weight, and the effective sample size is {effective:,.0f}. The estimate rests on them, "
        "and intervals may be too narrow. Check those weights, or cap the largest ones, which "
        "trades some bias for precision."
    )
    return [Finding("dominant_weights", message, None)]
