"""A certified point is a local minimum, and not merely a stationary one."""

import itertools

import numpy as np
import pytest
import reference

import jaxdt
from jaxdt._rank.minimisers.ties import minimality

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def tied(seed, n, levels, decimals=None):
    """A whole-number response in narrow windows, on two factors and perhaps a rounded covariate."""
    rng, m = np.random.default_rng(seed), 9 * n
    X = np.c_[rng.integers(0, 2, m), np.eye(levels)[rng.integers(0, levels, m)][:, 1:]]
    y, lower = np.round(X.sum(1) + 2 * rng.normal(size=m)), 1.0 * rng.integers(-5, 2, m)
    upper = lower + rng.integers(4, 9, m)
    if decimals is not None:
        X = np.c_[X, rng.normal(size=m).round(decimals)]
    return tuple(v[(lower <= y) & (y <= upper)][:n] for v in (X, y, lower, upper))


@pytest.fixture
def escaped(monkeypatch):
    """The weights of the replicates that stopped at a stationary point which was no minimum."""
    found, falling = [], minimality.falling_directions

    def noting(batch, beta):
        ways, complete = falling(batch, beta)
        found.extend(np.sort(w / w.sum()) for w in batch.w[ways.any(1)])
        return ways, complete

    monkeypatch.setattr(minimality, "falling_directions", noting)
    return lambda W: [
        k for k, w in enumerate(W) if any(np.allclose(np.sort(w / w.sum()), v) for v in found)
    ]


@pytest.mark.parametrize(
    ("n", "levels", "decimals"),
    [
        (60, 3, None),
        *(pytest.param(*v, marks=pytest.mark.slow) for v in [(90, 6, None), (90, 3, 1)]),
    ],
)
@pytest.mark.slow
def test_brute_force_finds_no_way_down(n, levels, decimals, escaped):
    data, W = tied(1, n, levels, decimals), reference.gamma(400, n)
    found = jaxdt.fit(*data, perturbations=W)
    assert found.certified and found.converged.all() and escaped(W)
    assert reference.steepest_slope(found.params.to_numpy(), *data) > -1e-6
    for k in [*escaped(W), *range(30)]:
        assert reference.steepest_slope(found.replicates[k], *data, W[k]) > -1e-6


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{}, {"bounds": (0, 1)}, {"weight": "logrank", "iterations": 1}]
)
def test_no_step_along_the_lattice_lowers_any_replicate(options):
    data, W = tied(2, 60, 3), reference.gamma(300, 60)
    steps = 1e-5 * np.array(list(itertools.product((-1, 0, 1), repeat=3)))
    found, first = (jaxdt.fit(*data, perturbations=W, **given) for given in (options, {}))
    assert found.converged.all()
    for beta, start, w in zip(found.replicates, first.replicates, W, strict=True):
        pairs = w[:, None] + w
        if "weight" in options:
            pairs = pairs * reference.logrank_weights(start, *data[:2])
        nearby = np.clip(beta + steps, *options.get("bounds", (-np.inf, np.inf)))
        lowest = min(reference.loss(point, *data, pairs) for point in nearby)
        assert lowest > reference.loss(beta, *data, pairs) - 1e-9


@pytest.mark.parametrize("most_rays", [1000, 0])
def test_a_narrow_way_down_between_the_edges_is_found(most_rays):
    # The slope is 0.3 along each axis, and -0.4 along the diagonal.
    normal = np.array([[1, 0, 0], [0, 1, 0], [1, 1, 0], [1, -1, 0], [0, 0, 1]], float)
    half_jump = np.array([[0.1, 0.1, -0.3, 0.5, 1], [0.4, 0.4, -0.3, 0.5, 1]])
    lengths = np.linalg.norm(normal, axis=1)
    slopes = minimality.DirectionalSlopes(
        np.zeros((2, 3)), normal / lengths[:, None], half_jump * lengths
    )
    falls, rises = minimality.steepest(slopes, 1e-8, most_rays)
    assert np.abs(normal @ falls) @ half_jump[0] < -0.2 and not rises.any()
