import warnings

import numpy as np
import pytest
import reference
from scipy import stats
from scipy.sparse.csgraph import connected_components
from tables import SEVEN

import jaxdt

pytestmark = pytest.mark.filterwarnings("ignore:The limits leave")


def self_consistent(y, lower, upper, rounds=3000):
    sees, mass = (lower[:, None] <= y) & (y <= upper[:, None]), np.full(len(y), 1 / len(y))
    for _ in range(rounds):
        mass = 1 / (sees.T @ (1 / (sees @ mass)))
        mass /= mass.sum()
    return np.bincount(np.unique(y, return_inverse=True)[1], mass)


def test_the_published_example():
    expected = [0.137133, 0.090526, 0.081029, 0.094802, 0.231719, 0.182396, 0.182396]
    found = jaxdt.npmle(*SEVEN[1:])
    np.testing.assert_allclose(found.mass, expected, atol=1e-6)
    assert found.cdf([0, 0.75, 9]) == pytest.approx([0, expected[0], 1], abs=1e-6)
    assert found.quantile([0, 0.5, 1]).tolist() == [0.75, 2.25, 2.5]


@pytest.mark.parametrize("grain", [None, 2])
def test_it_is_the_limit_of_the_self_consistency_iteration(grain):
    for seed in range(3):
        _, *data = reference.sample(100, 1, seed, grain)
        np.testing.assert_allclose(jaxdt.npmle(*data).mass, self_consistent(*data), rtol=1e-6)


def test_one_limit_gives_lynden_bell_and_none_the_empirical_distribution():
    _, y, lower, _ = reference.sample(100, 1, 0)
    at_risk = np.array([np.sum((lower <= t) & (t <= y)) for t in np.sort(y)])
    np.testing.assert_allclose(
        jaxdt.npmle(y, lower).cdf(np.sort(y)), 1 - np.cumprod(1 - 1 / at_risk), rtol=1e-6
    )
    np.testing.assert_allclose(jaxdt.npmle(y).mass, 0.01)


@pytest.mark.filterwarnings("ignore:The .* limit of y is wider")
def test_narrow_windows_and_thin_tails_still_converge():
    y = np.linspace(0, 30, 100)
    lower, upper = y - 0.35, y + 0.7
    found, sees = jaxdt.npmle(y, lower, upper), (lower[:, None] <= y) & (y <= upper[:, None])
    assert found.mass.min() < 1e-12
    np.testing.assert_allclose(found.mass * (sees.T @ (1 / (sees @ found.mass))), 1, rtol=1e-6)


def test_existence_is_decided_by_strong_connectivity():
    rng, verdicts = np.random.default_rng(0), []
    for _ in range(150):
        y = rng.integers(0, 15, rng.integers(1, 25)).astype(float)
        lower, upper = y - rng.integers(0, 6, len(y)), y + rng.integers(0, 6, len(y))
        _, labels = connected_components(
            (lower[:, None] <= y) & (y <= upper[:, None]), connection="strong"
        )
        with warnings.catch_warnings(action="ignore"):
            found = jaxdt.npmle(y, lower, upper)
        kept = np.delete(labels, found.cut_off)
        assert len(set(kept)) == 1 and len(kept) == np.bincount(labels).max()
        assert ("cut_off" in found.warnings) == (len(kept) < len(y))
        verdicts.append(len(kept) == len(y))
    assert 20 < sum(verdicts) < 130


@pytest.mark.slow
def test_bands_cover_the_true_distribution():
    covered = 0
    for seed in range(60):
        _, *data = jaxdt.simulate(100, beta=(0, 0), lost=(0.15, 0.05), seed=seed)
        with warnings.catch_warnings(action="ignore", category=jaxdt.IdentificationWarning):
            band = jaxdt.npmle(*data).bands(0.2, at=0.5, n_resamples=200).iloc[0]
        covered += band.lower < stats.norm.cdf(0.5) < band.upper
    assert stats.binomtest(int(covered), 60, 0.8).pvalue > 0.01


def test_a_fit_predicts_the_untruncated_response():
    X, y, lower, upper = jaxdt.simulate(400, seed=3)
    found = jaxdt.fit(X, y + 5, lower + 5, upper + 5, se=None)
    trend = X @ found.params
    shifted = [np.round(v + 5 - trend, 10) for v in (y, lower, upper)]
    np.testing.assert_allclose(
        found.error_distribution().mass, self_consistent(*shifted, 300), rtol=1e-6
    )
    assert found.predict([0, 0]) == pytest.approx(found.intercept)
    quantiles = found.predict([[0.5, 1.0]], [0.1, 0.5, 0.9])
    np.testing.assert_allclose(quantiles, [6 + stats.norm.ppf([0.1, 0.5, 0.9])], atol=0.3)
    with pytest.raises(jaxdt.DataError, match="2 columns"):
        found.predict(np.zeros((4, 3)))


def test_an_unseen_tail_is_reported():
    X, y, _, _ = reference.sample(200, 1, 0)
    seen = np.flatnonzero(y - 0.6 * X[:, 0] > -0.5)[:100]
    with warnings.catch_warnings(action="ignore", category=jaxdt.IdentificationWarning):
        found = jaxdt.fit(X[seen], y[seen], 0.6 * X[seen, 0] - 0.5, se=None, bounds=(0.59, 0.61))
    with pytest.warns(jaxdt.IdentificationWarning, match="lower tail"):
        found.predict()
