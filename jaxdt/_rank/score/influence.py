"""The rank estimate's first-order response to random weights, for intervals that need no refit."""

from functools import partial

import numpy as np

from ..._data.options import Weight
from ..._resampling.covariance import Covariance
from ..._resampling.inference import Linearisation
from ..._types import Floats
from ..analysis import Analysis
from ..curvature import row_gradients
from ..minimisers.batch import run_queries
from ..problems import standardise_one
from ..reweighting import freeze
from ..standardised import Standardised


def _slope_scores(std: Standardised, analysis: Analysis, weight: Weight) -> Floats:
    """Each row's share of the slopes' estimating function, in canonical order."""
    units, beta = std.units[0], std.from_user(analysis.params[None])
    batch = std.tangent(beta).batch()
    if weight == "logrank":  # a result does not keep a custom weight, so that takes Wilcoxon's
        batch = freeze(std, batch, beta, weight)
    scores = -run_queries(row_gradients(batch, beta))[0][0]
    scores -= (1 / std.n if units.share is None else units.share[:, None]) * scores.sum(0)
    return scores if units.damping is None else scores * units.damping[:, None]


def _slopes(std: Standardised, se: Floats, correlation: Floats, scores: Floats) -> Floats:
    """Turn replicates of the score into replicates of the slopes, with the fit's covariance.

    The two differ by the inverse of the Hessian. Only one positive definite matrix gives the right
    covariance, and the polar decomposition finds it. So this serves both kinds of standard error.
    """
    values, vectors = np.linalg.eigh(correlation)
    root = se[:, None] * vectors * np.sqrt(values.clip(min=0))
    (axes,), (length,) = std.axes()
    left, _, right = np.linalg.svd(scores @ np.linalg.solve(axes, root / length[:, None]), False)
    return np.sqrt(len(scores)) * left @ right @ root.T


def linearisation(analysis: Analysis, covariance: Covariance, weight: Weight) -> Linearisation:
    """An infinite standard error is replaced by a rough one, so the caller must allow for it."""
    std = standardise_one(analysis.fitted)
    se = np.where(np.isinf(covariance.se), analysis.rough_se, covariance.se)
    to_estimates = partial(_slopes, std, se, covariance.correlation)
    scores = _slope_scores(std, analysis, weight)
    return Linearisation(std.order[0], std.units[0], scores, to_estimates)
