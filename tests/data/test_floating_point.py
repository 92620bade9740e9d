"""A response one rounding error from a limit is on it, for every estimator alike."""

import numpy as np
import pytest
import reference
from tables import sample

import jaxdt

X, *WHOLE = reference.sample(100, 1, 0, grain=4)
TENTHS = [values / 10 for values in WHOLE]


def nudged(values, seed):
    return np.nextafter(values, np.random.default_rng(seed).choice([-np.inf, np.inf], 100))


BLURRED = {
    "the last bit": [nudged(values, k) for k, values in enumerate(TENTHS)],
    "other arithmetic": [TENTHS[0], (WHOLE[1] + 7) * 0.1 - 0.7, WHOLE[2] * 0.1],
    "a difference of years": [(TENTHS[0] + 1999.7) - 1999.7, *TENTHS[1:]],
    "a float32 response": [TENTHS[0].astype("f4"), *TENTHS[1:]],
    "float32 limits": [
        TENTHS[0],
        *(nudged(values.astype("f4"), 0).astype("f4") for values in TENTHS[1:]),
    ],
}


@pytest.mark.parametrize("name", BLURRED)
@pytest.mark.slow
def test_rounding_changes_no_answer(name):
    y, lower, upper = data = BLURRED[name]
    assert ((lower[:, None] <= y) != (WHOLE[1][:, None] <= WHOLE[0])).any()
    np.testing.assert_allclose(jaxdt.npmle(*data).mass, jaxdt.npmle(*WHOLE).mass)
    found, expected = (jaxdt.tau_test(X, *each, n_resamples=99) for each in (data, WHOLE))
    assert found.to_dict() == expected.to_dict()
    found, expected = (jaxdt.fit(X, *each, se=None) for each in (data, WHOLE))
    assert 10 * found.loss == pytest.approx(expected.loss, rel=1e-6)
    through = sample("exp(y) ~ x", {"x": X, "y": y, "L": lower, "R": upper})
    np.testing.assert_array_equal(
        through.lower[:, None] <= through.y, WHOLE[1][:, None] <= WHOLE[0]
    )


def test_the_distribution_function_takes_the_same_view():
    assert jaxdt.npmle([0.1 + 0.2, 0.5]).cdf(0.3) == 0.5


@pytest.mark.parametrize(("y", "miss"), [(1.0, 1e-9), (2460000.5, 1e-7), (1e-30, 1e-38)])
def test_more_than_rounding_is_outside(y, miss):
    with pytest.raises(jaxdt.DataError, match="outside its limits in row 0"):
        jaxdt.npmle([y, y * 1.000001], y + miss)


def test_distinct_values_stay_distinct():
    rng = np.random.default_rng(0)
    for y in (rng.lognormal(0, 8, 100), 1e15 + np.arange(100.0), 1e9 + np.arange(100) * 2.0**-22):
        lower = np.roll(y, 1).clip(max=y)
        found = sample("y ~ x", {"y": y, "x": np.arange(100) % 7}, lower, None)
        np.testing.assert_array_equal([found.y, found.lower], [y, lower])
