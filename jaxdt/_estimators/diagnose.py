"""Decide whether the data pin an estimate down, and say what to do where they don't."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._types import Floats
from .curvature import MANY_ROWS, losses
from .estimate import Estimate
from .frame import Frame
from .resample import draw
from .ripples import inside

# Too few comparable pairs: a share of all pairs, or a number for each coefficient.
_FEW_SHARE, _FEW_EACH = 0.05, 10
# A rival lies this many standard errors away, behind a ridge that is this share of its own excess
# loss, with an excess under this many of its standard deviations.
_APART, _RIDGE, _EXCESS = 3.0, 0.1, 2.0
# A plateau is flat for this many residual scales: far more than the gap between two kinks.
_PLATEAU = 1.0


class Finding(NamedTuple):
    """Something that the user should know. `kind` is stable; `message` is for people."""

    kind: str
    message: str


class Terrain(NamedTuple):
    """The Wilcoxon loss around its minimum. Every weight starts there, so they all share it."""

    plateau: Floats | None  # a step along it
    rivals: Floats  # (any, p)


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


def _rivals(frame: Frame, found: Estimate, k: int, loss: float, excess: Floats) -> Floats:
    """The other minima of set k that a like sample could well have made the lowest."""
    best, precision = found.wilcoxon.beta[k], np.linalg.inv(found.rough[k])
    rivals: list[Floats] = []
    # A difference of losses has a standard deviation of at most about 1/√n of the loss.
    for index in np.argsort(excess)[: np.sum(excess < _EXCESS * loss / np.sqrt(frame.n))]:
        other = found.wilcoxon.others[k, index]
        off = other - np.array([best, *rivals])
        if np.einsum("ri,ij,rj->r", off, precision, off).min() < (_APART + frame.p**0.5 - 1) ** 2:
            continue
        road = best + np.linspace(0, 1, 16)[1:, None] * (other - best)
        height = losses(frame.batch(np.array([k])), road[None])[0]
        if height.max() - height[-1] <= _RIDGE * excess[index] + 1e-12 * loss:
            continue
        reweighted = frame.batch(np.full(32, k), draw(np.random.default_rng(0), 32, frame.n))
        both = losses(reweighted, np.broadcast_to([best, other], (32, 2, frame.p)))
        if excess[index] <= _EXCESS * np.std(both[:, 1] - both[:, 0], ddof=1):
            rivals.append(other)
    return np.reshape(rivals, (-1, frame.p))


def _plateau(frame: Frame, found: Estimate, k: int) -> Floats | None:
    """A long step along a coefficient, or the flattest axis, that leaves the loss unchanged."""
    curvatures, axes = np.linalg.eigh(found.hessian[k] + found.hessian[k].T)
    if frame.n > MANY_ROWS and curvatures[0] > frame.n**2 / 10:
        return None  # so many rows would have shown it, and each pass over them is dear
    batch = frame.batch(np.array([k]))
    steps = np.vstack([np.linalg.inv(frame.axes()[0][k]).T, axes[:, 0]])[: 2 * frame.p - 1]
    steps *= _PLATEAU / np.linalg.norm(steps, axis=1, keepdims=True)
    steps = np.vstack([steps, -steps])
    points = found.wilcoxon.beta[k] + steps[None]
    allowed = np.abs(inside(batch, points) - points).max(2) < 1e-9
    flat = allowed & (np.abs(losses(batch, points) - found.loss[k]) <= 1e-12 * found.loss[k])
    return steps[flat.argmax()] if flat.any() else None


def survey(frame: Frame, found: Estimate) -> list[Terrain]:
    others = found.wilcoxon.others
    values = losses(frame.batch(), others) if others.size else np.empty((len(frame), 0))
    return [
        Terrain(_plateau(frame, found, k), _rivals(frame, found, k, loss, values[k] - loss))
        for k, loss in enumerate(found.loss)
    ]


def diagnose(
    frame: Frame, found: Estimate, terrains: list[Terrain], comparable: Floats, names: Sequence[str]
) -> list[Diagnosis]:
    """The findings for each set."""
    batch, pairs = frame.batch(), frame.n * (frame.n - 1) / 2
    theta, diagnoses = frame.to_user(found.beta), []
    for k, (loss, (way, rivals)) in enumerate(zip(found.loss, terrains, strict=True)):
        findings = few_pairs(comparable[k], frame.n, frame.p)
        if way is not None:
            moves = frame.axes()[0][k] @ way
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
            lane = np.array([k])
            message = (
                f"The loss has a rival minimum near {show(frame.to_user(rivals[0], k))}, only "
                f"{batch.loss(rivals[:1], lane)[0] / loss - 1:.2%} higher, where "
                f"{batch.comparable(rivals[:1], lane)[0] / pairs:.0%} of pairs are comparable. The "
                "data do not choose between them. Plot the loss, and pass start= or bounds= to "
                "pick the one that makes sense."
            )
            findings.append(Finding("rival", message))
        if frame.bounds is not None and (held := (theta[k] == frame.bounds.T).any(0)).any():
            message = (
                f"The estimate of {' and '.join(np.array(names)[held])} is at a bound, where "
                "standard errors and intervals do not hold. Widen the bounds if values beyond them "
                "are possible."
            )
            findings.append(Finding("bound", message))
        diagnoses.append(Diagnosis(findings, frame.to_user(rivals, k)))
    return diagnoses
