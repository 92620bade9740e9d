import numpy as np
import pytest

import jaxdt


@pytest.mark.parametrize("truncation", ["independent", "dependent"])
@pytest.mark.parametrize("error", ["normal", "logistic", "extreme"])
@pytest.mark.slow
def test_the_calibrated_limits_lose_what_was_asked(error, truncation):
    beta = (0.3, 1.0, 0.8)
    X, y, _, _ = jaxdt.simulate(200_000, error=error, lost=0, beta=beta)
    seen = jaxdt.simulate(100_000, error=error, truncation=truncation, lost=(0.1, 0.2), beta=beta)
    low, high = seen.lower.min(), seen.upper.max()  # the outer ends of the uniform limits
    centre = X[:, 0] + X[:, 1] / 2 if truncation == "dependent" else np.ones(len(y))
    rng = np.random.default_rng(0)
    assert np.mean(y < rng.uniform(low, centre)) == pytest.approx(0.1, abs=0.003)
    assert np.mean(y > rng.uniform(centre, high)) == pytest.approx(0.2, abs=0.003)


def test_a_seed_gives_the_same_rows_inside_their_limits():
    first, second = jaxdt.simulate(50, seed=3), jaxdt.simulate(50, seed=3)
    assert all(map(np.array_equal, first, second)) and first.X.shape == (50, 2)
    assert ((first.lower <= first.y) & (first.y <= first.upper)).all()


def test_an_impossible_share_is_refused():
    with pytest.raises(ValueError, match=r"at most 50\.0% below"):
        jaxdt.simulate(10, lost=0.7)
