"""Decide whether the data pin an estimate down, and say what to do where they don't."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._solver.measure import COMPARABLE, LOSS
from .._types import Flags, Floats
from .estimate import Estimate
from .paths.batch import Question, ask, losses, totals
from .resample import draw
from .standardise import MANY_ROWS, Standardised

# Too few comparable pairs: a share of all pairs, or a number for each coefficient. Tables that
# say enough keep a fifth or more, and those known to mislead keep 2 or 3%.
_FEW_SHARE, _FEW_EACH = 0.05, 10
# A rival lies this many standard errors away, behind a ridge that is this share of its own excess
# loss, with an excess under this many of its standard deviations. So it is outside any usual
# interval, is no mere shoulder of the same valley, and could be the lowest in a like sample.
_APART, _RIDGE, _EXCESS = 3.0, 0.1, 2.0
# A plateau is flat for this many residual scales: far more than the gap between two kinks.
_PLATEAU = 1.0


class Finding(NamedTuple):
    """Something that the user should know. `kind` is stable; `message` is for people."""

    kind: str
    message: str


class Survey(NamedTuple):
    """The Wilcoxon loss around its minimum. Every weight starts there, so they all share it."""

    plateau: Floats | None  # a step along it
    rivals: Floats  # (any, p)
    comparable: Floats  # pairs there, and then at the reweighted estimate if there is one
    loss: Floats  # likewise


class Diagnosis(NamedTuple):
    findings: list[Finding]
    rivals: Floats  # (any, p) in the user's units


def show(theta: Floats) -> str:
    numbers = ", ".join(f"{value:.4g}" for value in theta)
    return numbers if len(theta) == 1 else f"({numbers})"


def few_pairs(comparable: float, n: int, p: int) -> list[Finding]:
    pairs = n * (n - 1) / 2
    if comparable >= max(_FEW_SHARE * pairs, min(_FEW_EACH * p, pairs / 2)):
        return []
    message = (
        f"Only {comparable:,.0f} pairs of rows ({comparable / pairs:.1%}) are comparable at the "
        "estimate, so it rests on little of the data. Plot the loss, and pass bounds= to keep to "
        "plausible values."
    )
    return [Finding("few_pairs", message)]


def _far(off: Floats) -> float:
    """The squared distance, in standard errors, at which a minimum counts as another."""
    return float(_APART + off.shape[-1] ** 0.5 - 1) ** 2


def _rivals(std: Standardised, found: Estimate, k: int, loss: float, excess: Floats) -> Floats:
    """The other minima of set k that a like sample could well have made the lowest."""
    best, precision = found.wilcoxon.beta[k], np.linalg.inv(found.rough[k])
    rivals: list[Floats] = []
    # A difference of losses has a standard deviation of at most about 1/√n of the loss.
    for index in np.argsort(excess)[: np.sum(excess < _EXCESS * loss / np.sqrt(std.n))]:
        other = found.wilcoxon.others[k, index]
        off = other - np.array([best, *rivals])
        if np.einsum("ri,ij,rj->r", off, precision, off).min() < _far(off):
            continue
        road = best + np.linspace(0, 1, 16)[1:, None] * (other - best)
        height = losses(std.batch(np.array([k])), road[None])[0]
        if height.max() - height[-1] <= _RIDGE * excess[index] + 1e-12 * loss:
            continue
        reweighted = std.batch(np.full(32, k), draw(np.random.default_rng(0), 32, std.n))
        both = losses(reweighted, np.broadcast_to([best, other], (32, 2, std.p)))
        if excess[index] <= _EXCESS * np.std(both[:, 1] - both[:, 0], ddof=1):
            rivals.append(other)
    return np.reshape(rivals, (-1, std.p))


def _plateau_steps(std: Standardised, found: Estimate) -> Floats:
    """Long steps both ways along each coefficient and the flattest axis: (sets, steps, p)."""
    curvatures, axes = np.linalg.eigh(found.hessian + found.hessian.mT)
    if std.n > MANY_ROWS and curvatures[:, 0].min() > std.n**2 / 10:
        # So many rows would have shown a plateau, and each pass over them is dear.
        return np.empty((len(std), 0, std.p))
    steps = np.concatenate([np.linalg.inv(std.axes()[0]).mT, axes.mT[:, :1]], 1)[:, : 2 * std.p - 1]
    steps *= _PLATEAU / np.linalg.norm(steps, axis=2, keepdims=True)
    return np.concatenate([steps, -steps], 1)


def _apart(found: Estimate) -> Flags:
    """Which of the other ends of the search lie far enough from the minimum to be rivals."""
    off = found.wilcoxon.others - found.wilcoxon.beta[:, None]
    return np.asarray(
        np.einsum("dri,dij,drj->dr", off, np.linalg.inv(found.rough), off) >= _far(off)
    )


def survey(std: Standardised, found: Estimate) -> list[Survey]:
    batch, steps, apart = std.batch(), _plateau_steps(std, found), _apart(found)
    first, reweighted = found.wilcoxon.beta[:, None], found.iterates is not None
    ends = np.concatenate([first, found.beta[:, None]], 1) if reweighted else first
    others = Question(
        batch[np.nonzero(apart)[0]], found.wilcoxon.others[apart], LOSS, lambda m: m.total
    )
    along, comparable, last, values = ask(
        totals(batch, first + steps),
        totals(batch, ends, COMPARABLE),
        totals(batch, ends[:, 1:]),
        others,
    )
    loss = found.loss[:, None]
    allowed = np.abs(batch.inside(first + steps) - first - steps).max(2) < 1e-9
    flat = allowed & (np.abs(along - loss) <= 1e-12 * loss)
    excess = np.full(apart.shape, np.inf)
    excess[apart] = values
    return [
        Survey(
            steps[k, flat[k].argmax()] if flat[k].any() else None,
            _rivals(std, found, k, loss[k, 0], excess[k] - loss[k]),
            comparable[k],
            np.append(loss[k], last[k]),
        )
        for k in range(len(std))
    ]


def diagnose(
    std: Standardised, found: Estimate, surveys: list[Survey], names: Sequence[str]
) -> list[Diagnosis]:
    """The findings for each set."""
    batch, pairs = std.batch(), std.n * (std.n - 1) / 2
    theta, diagnoses = std.to_user(found.beta), []
    for k, (way, rivals, comparable, (loss, *_)) in enumerate(surveys):
        findings = few_pairs(comparable[0 if found.iterates is None else 1], std.n, std.p)
        if way is not None:
            moves = std.axes()[0][k] @ way
            along = " and ".join(
                f"{names[j]} {'rises' if moves[j] > 0 else 'falls'}"
                for j in np.flatnonzero(np.abs(moves) > 1e-3 * np.abs(moves).max()).tolist()
            )
            message = (
                f"The minimum is on a plateau: from {show(theta[k])} the loss stays flat as "
                f"{along}, so those values fit just as well. Read the estimate as a limit, not a "
                "point, and do not rely on its standard errors."
            )
            findings.append(Finding("plateau", message))
        if len(rivals):
            one = batch[k : k + 1]
            message = (
                f"The loss has a rival minimum near {show(std.to_user(rivals[0], k))}, only "
                f"{one.loss(rivals[:1])[0] / loss - 1:.2%} higher, where "
                f"{one.comparable(rivals[:1])[0] / pairs:.0%} of pairs are comparable. The "
                "data do not choose between them. Plot the loss, and pass start= or bounds= to "
                "pick the one that makes sense."
            )
            findings.append(Finding("rival", message))
        if std.bounds is not None and (held := (theta[k] == std.bounds.T).any(0)).any():
            message = (
                f"The estimate of {' and '.join(np.array(names)[held])} is at a bound, where "
                "standard errors and intervals do not hold. Widen the bounds if values beyond them "
                "are possible."
            )
            findings.append(Finding("bound", message))
        diagnoses.append(Diagnosis(findings, std.to_user(rivals, k)))
    return diagnoses
