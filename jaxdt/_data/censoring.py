"""Which limits censoring can be combined with."""

from dataclasses import replace

import numpy as np

from .._errors import DataError
from .._types import Flags, Floats
from .labels import Labels
from .sampling import SamplingScheme


def orient(
    scheme: SamplingScheme,
    lower: Floats,
    upper: Floats,
    labels: Labels,
    rising: Flags | bool = True,
) -> SamplingScheme:
    """Find the side on which the fitted response is censored, and refuse a limit on that side.

    A status describes the first column on the left, so a decreasing left side, where `rising` is
    false, turns right censoring into left censoring. `lower` and `upper` are already transformed.
    """
    if scheme.censored is None:
        return scheme
    sides = np.unique(np.broadcast_to(np.where(rising, 1, -1), len(lower))[scheme.censored])
    if len(sides) > 1:
        raise DataError(
            f"The response rises with {labels.response} in some censored rows and falls in others, "
            "so it is censored on both sides, which biases the estimate. Fit those rows apart."
        )
    side = scheme.side * int(sides[0])
    if (limited := np.isfinite(upper if side > 0 else lower)).any():
        option, way, bad, good = (
            ("event", "right", "an upper", "a lower"),
            ("detected", "left", "a lower", "an upper"),
        )[scheme.side < 0]
        raise DataError(
            f"{option}= censors {labels.response} on the {way}, and it has {bad} limit too, in "
            f"{labels.name(limited)}. That biases the estimate: a censored row's truth may lie "
            "beyond another row's limit, so nobody can tell whether the two are comparable. "
            f"{option}= combines with {good} limit only. If the limit is just where censoring "
            "begins, and rows beyond it are still in the table, leave the limit out."
        )
    return replace(scheme, side=side)
