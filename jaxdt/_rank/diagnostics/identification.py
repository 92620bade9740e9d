"""Decide whether the data pin an estimate down, and say what to do where they don't."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._core.solver.single_pass import COMPARABLE, LOSS
from ..._data.sample import Sample
from ..._resampling.findings import Finding
from ..._types import Flags, Floats
from .. import small_levels
from ..curvature import jumps
from ..minimisers.batch import Query, losses, run_queries, totals
from ..minimisers.stacked_data import MANY_ROWS
from ..point_estimate import Estimate
from ..standardised import Standardised
from .small_samples import lattice

# Too few comparable pairs: a share of all pairs, or a number for each coefficient. Tables that
# say enough keep a fifth or more, and those known to mislead keep 2 or 3%.
_FEW_SHARE, _FEW_EACH = 0.05, 10
# A rival minimum must meet three conditions. It lies this many standard errors away, and so outside
# any usual interval. A ridge of this share of its excess loss separates it from the estimate. And
# that excess is under this many standard deviations, so it could be the lowest in another sample.
_APART, _RIDGE, _EXCESS = 3.0, 0.1, 2.0
# A plateau is flat for this many residual scales: far more than the gap between two kinks.
_PLATEAU = 1.0
# The loss hardly curves where its curvature is under this share of the greatest.
_HARDLY = 0.05


class Probes(NamedTuple):
    """The Wilcoxon loss around its minimum. Every weight starts there, so they all share it."""

    plateaus: Floats  # (any, p) steps along which it is flat
    unbounded: Floats  # (any, p) directions of the small levels that the data do not bound
    rivals: Floats  # (any, p)
    comparable: Floats  # pairs there, and then at the reweighted estimate if there is one
    loss: Floats  # likewise
    coarseness: Floats  # along each coefficient: the step of any lattice, in standard errors
    flat: Floats  # the plateaus, and those unbounded directions in which it hardly curves


class Diagnosis(NamedTuple):
    findings: list[Finding]
    rivals: Floats  # (any, p) in the user's units


def show(theta: Floats) -> str:
    numbers = ", ".join(f"{value:.4g}" for value in theta)
    return numbers if len(theta) == 1 else f"({numbers})"


def count_pairs(std: Standardised, k: int, weight: Floats) -> Floats:
    """How many of the user's pairs set k's comparable ones are, with those within a counted row."""
    return np.maximum(weight * std.pair_unit[k] + std.pairs_within_rows[k], 0)


def few_pairs(comparable: float, sample: Sample, p: int) -> list[Finding]:
    pairs = sample.scheme.pairs(len(sample.y), informative=True)
    if comparable >= max(_FEW_SHARE * pairs, min(_FEW_EACH * p, pairs / 2)):
        return []
    message = (
        f"Only {comparable:,.0f} pairs of rows ({comparable / pairs:.1%}) are comparable at the "
        "estimate, so it rests on little of the data. Plot the loss, and pass bounds= to keep to "
        "plausible values."
    )
    return [Finding("few_pairs", message, None)]


def _far(off: Floats) -> float:
    """The squared distance, in standard errors, at which a minimum counts as another."""
    return float(_APART + off.shape[-1] ** 0.5 - 1) ** 2


def _rivals(std: Standardised, found: Estimate, k: int, loss: float, excess: Floats) -> Floats:
    """The other minima of set k that another sample could well have made the lowest."""
    best, precision = found.wilcoxon.beta[k], np.linalg.inv(found.rough[k])
    rivals: list[Floats] = []
    units = std.units[k]
    # A difference of losses has a standard deviation of at most about 1/√n of the loss.
    low = np.argsort(excess)[: np.sum(excess < _EXCESS * loss / np.sqrt(units.effective))]
    if not len(low):
        return np.empty((0, std.p))
    others = found.wilcoxon.others[k, low]
    paths = best + np.linspace(0, 1, 16)[1:, None] * (others - best)[:, None]
    heights = losses(std.batch(np.full(len(low), k)), paths)
    for index, other, height in zip(low, others, heights, strict=True):
        off = other - np.array([best, *rivals])
        if np.einsum("ri,ij,rj->r", off, precision, off).min() < _far(off):
            continue
        if height.max() - height[-1] <= _RIDGE * excess[index] + 1e-12 * loss:
            continue
        reweighted = std.batch(np.full(32, k), units.perturbations(np.random.default_rng(0), 32))
        both = losses(reweighted, np.broadcast_to([best, other], (32, 2, std.p)))
        if excess[index] <= _EXCESS * np.std(both[:, 1] - both[:, 0], ddof=1):
            rivals.append(other)
    return np.reshape(rivals, (-1, std.p))


def _plateau_steps(std: Standardised, found: Estimate) -> Floats:
    """Long steps both ways along each coefficient and the flattest axis: (sets, steps, p)."""
    curvatures, axes = np.linalg.eigh(found.hessian + found.hessian.mT)
    if std.n > MANY_ROWS and curvatures[:, 0].min() > std.n**2 / 10:
        # So many rows would have shown a plateau, and each pass over them is costly.
        return np.empty((len(std), 0, std.p))
    steps = np.concatenate([np.linalg.inv(std.axes()[0]).mT, axes.mT[:, :1]], 1)[:, : 2 * std.p - 1]
    steps *= _PLATEAU / np.linalg.norm(steps, axis=2, keepdims=True)
    return np.concatenate([steps, -steps], 1)


def _unbounded_levels(std: Standardised, k: int, beta: Floats) -> Floats:
    if not (levels := std.small_levels[k]):
        return np.empty((0, std.p))
    loose = small_levels.unbounded(std.batch(np.array([k])), beta, levels, std.units[k])
    return np.array([level.direction for level in levels])[loose]


def _apart(found: Estimate) -> Flags:
    """Which of the other ends of the search lie far enough from the minimum to be rivals."""
    off = found.wilcoxon.others - found.wilcoxon.beta[:, None]
    return np.asarray(
        np.einsum("dri,dij,drj->dr", off, np.linalg.inv(found.rough), off) >= _far(off)
    )


def _many_ties(std: Standardised, beta: Floats) -> Flags:
    """Whether more residuals tie than a vertex and chance explain. In an exact fit all do."""
    e, strata = std.batch().residuals(beta), np.ones(len(std))
    if std.data.stratum is None:
        gaps = np.diff(np.sort(e, axis=1))
    else:  # residuals of different strata make no pair, however close they are
        gaps = np.diff(np.take_along_axis(e, np.lexsort((e, std.data.stratum)), 1))
        gaps[np.diff(std.data.stratum) != 0] = np.inf
        strata += np.isinf(gaps).sum(1)
    tied = (gaps <= std.data.tolerance[:, None]).sum(1)
    chance = std.n**2 * std.data.tolerance  # over three times what normal residuals give
    return np.asarray(
        ((tied > 2 * std.p + chance) | (std.effective_rows > std.n)) & (tied < std.n - strata)
    )


def probe(std: Standardised, found: Estimate) -> list[Probes]:
    batch, steps, apart = std.batch(), _plateau_steps(std, found), _apart(found)
    first, reweighted = found.wilcoxon.beta[:, None], found.iterates is not None
    ends = np.concatenate([first, found.beta[:, None]], 1) if reweighted else first
    others = Query(
        batch[np.nonzero(apart)[0]], found.wilcoxon.others[apart], LOSS, lambda m: m.total
    )
    # Each direction moves one of the user's coefficients alone.
    ways, tied = np.linalg.inv(std.axes()[0]).mT, _many_ties(std, first[:, 0])
    ways /= np.linalg.norm(ways, axis=2, keepdims=True)
    along, comparable, last, values, jumped = run_queries(
        totals(batch, first + steps),
        totals(batch, ends, COMPARABLE),
        totals(batch, ends[:, 1:]),
        others,
        jumps(batch[tied], first[tied, 0], np.asarray(ways[tied], float)),
    )
    coarseness = np.zeros((len(std), std.p))
    if tied.any():  # the slope is a staircase, which rises by its own noise over one standard error
        noise = np.sqrt(
            np.einsum("dki,dij,dkj->dk", ways, std.covariance(found.row_gradients), ways)
        )
        coarseness[tied] = jumped / np.maximum(noise[tied], np.abs(jumped) / 1e3 + 1e-6)
    loss = found.loss[:, None]
    allowed = np.abs(batch.inside(first + steps) - first - steps).max(2) < 1e-9
    flat = allowed & (np.abs(along - loss) <= 1e-12 * loss)
    excess = np.full(apart.shape, np.inf)
    excess[apart] = values
    probes, linear = [], std.tangent(first[:, 0])
    for k, curvature in enumerate(found.hessian):
        plateaus, loose = steps[k, flat[k]], _unbounded_levels(linear, k, first[k, 0])
        bends = np.einsum("ri,ij,rj->r", loose, curvature, loose) / (loose * loose).sum(1)
        probes.append(
            Probes(
                plateaus,
                loose,
                _rivals(std, found, k, loss[k, 0], excess[k] - loss[k]),
                count_pairs(std, k, comparable[k]),
                np.append(loss[k], last[k]),
                coarseness[k],
                np.vstack([plateaus, loose[bends < _HARDLY * curvature.diagonal().max()]]),
            )
        )
    return probes


def _unidentified(names: Sequence[str], p: int) -> Finding:
    message = (
        f"The data do not identify {', '.join(names)}: values without bound fit about as well, as "
        "when a level has too few rows for its windows. "
        + "The other coefficients and their standard errors still hold. "
        * (len(names) < p)
        + "To adjust for a factor without estimating its levels, pass it as strata=. Otherwise "
        "merge the small levels, and make a large one the reference."
    )
    return Finding("unidentified", message, names)


def diagnose(
    std: Standardised, found: Estimate, probes: list[Probes], samples: Sequence[Sample]
) -> list[Diagnosis]:
    """The findings for each set. The samples are as the user gave them."""
    batch, names = std.batch(), samples[0].names
    theta, diagnoses = std.to_user(found.beta), []
    for k, (plateaus, unbounded, rivals, comparable, (loss, *_), coarseness, _) in enumerate(
        probes
    ):
        sample = samples[k]
        findings = few_pairs(comparable[0 if found.iterates is None else 1], sample, std.p)
        if sample.scheme.steps is None:
            findings += lattice(coarseness, sample)
        if len(plateaus):
            moves = std.axes()[0][k] @ plateaus[0]
            along = " and ".join(
                f"{names[j]} {'rises' if moves[j] > 0 else 'falls'}"
                for j in np.flatnonzero(std.moved_by(plateaus[:1], k)).tolist()
            )
            message = (
                f"The minimum is on a plateau: the loss stays flat as {along} from "
                f"{show(theta[k, std.moved_by(plateaus[:1], k)])}, so those values fit just as "
                "well. Read that estimate as a limit, not a point, and do not rely on its standard "
                "errors."
            )
            moving = np.array(names)[std.moved_by(plateaus[:1], k)].tolist()
            findings.append(Finding("plateau", message, moving))
        loose = std.moved_by(np.vstack([plateaus, unbounded]), k)
        if len(unbounded) or (loose & ~std.moved_by(plateaus[:1], k)).any():
            findings.append(_unidentified(np.array(names)[loose].tolist(), std.p))
        if len(rivals):
            one, pairs = batch[k : k + 1], sample.scheme.pairs(len(sample.y))
            there = count_pairs(std, k, one.comparable(rivals[:1]))[0]
            message = (
                f"The loss has a rival minimum near {show(std.to_user(rivals[0], k))}, only "
                f"{one.loss(rivals[:1])[0] / loss - 1:.2%} higher, where "
                f"{there / pairs:.0%} of pairs are comparable. The "
                "data do not choose between them. Plot the loss, and pass "
                f"{sample.wording.choosing_a_minimum} to pick the one that makes sense."
            )
            shifts = np.abs(std.to_user(rivals, k) - std.to_user(found.wilcoxon.beta[k], k)).max(0)
            shifts /= std.standard_errors(found.rough)[k]
            differing = np.array(names)[shifts >= min(_APART, shifts.max())].tolist()
            findings.append(Finding("rival", message, differing))
        if std.bounds is not None and (held := (theta[k] == std.bounds.T).any(0)).any():
            message = (
                f"The estimate of {' and '.join(np.array(names)[held])} is at a bound, where "
                "standard errors and intervals do not hold. Widen the bounds if values beyond them "
                "are possible."
            )
            findings.append(Finding("bound", message, np.array(names)[held].tolist()))
        diagnoses.append(Diagnosis(findings, std.to_user(rivals, k)))
    return diagnoses
