"""Synthetic tables that the tests of input share. All have 100 rows, to share compiled programs."""

import numpy as np
import pandas as pd
import reference

from jaxdt._data.formula.to_sample import Source, formula_sample

X, Y, LOWER, UPPER = reference.sample(100, 2, 0)
TRIAL = pd.DataFrame(
    {"y": Y, "L": LOWER, "R": UPPER, "dose": X[:, 1], "arm": np.where(X[:, 0], "new", "control")}
)


def _survey(rng):
    z = rng.uniform(0.3, 2.8, 3000)
    modulus = 43.2 + 5 * np.log10(z * (1 + z / 2))
    mag = -23.5 - 6 * np.log10(1 + z) + rng.normal(size=3000) + modulus
    return pd.DataFrame({"z": z, "mag": mag, "DM": modulus}).query("16 <= mag <= 19.5")


def _registry(rng):
    birth = pd.Timestamp("1984-01-01") + pd.to_timedelta(rng.integers(0, 7300, 3000), "D")
    age = pd.to_timedelta(np.round(rng.gamma(3, 500, 3000)), "D")
    sex = rng.choice(["boy", "girl"], 3000)
    table = pd.DataFrame({"sex": sex, "birth": birth, "diagnosis": birth + age})
    return table[table.diagnosis.between("1999-01-01", "2003-12-31")]


SURVEY, REGISTRY = (
    make(np.random.default_rng(0))[:100].reset_index(drop=True) for make in (_survey, _registry)
)


def sample(formula, table=TRIAL, lower="L", upper="R", **more):
    """What a fit would be given. Checking it needs no solver."""
    return formula_sample(formula, Source(table, lower, upper, **more))[0]


def assert_same(found, expected, rtol=1e-12):
    for name in ("X", "y", "lower", "upper"):
        np.testing.assert_allclose(
            getattr(found, name), getattr(expected, name), rtol, err_msg=name
        )


# The example of Efron and Petrosian (1999): a covariate, the response and its limits.
SEVEN = (
    np.arange(1, 8),
    np.array([0.75, 1.25, 1.5, 1.05, 2.4, 2.5, 2.25]),
    np.array([0.4, 0.8, 0, 0.3, 1.1, 2.3, 1.3]),
    np.array([2, 1.8, 2.3, 1.4, 3, 3.4, 2.6]),
)


def two_populations():
    """Half of the rows follow a slope of 3 and half a slope of -3, each in narrow windows."""
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, 100)
    y = 3 * x * np.tile([1, -1], 50) + rng.normal(0, 0.2, 100)
    return x, y, y - rng.uniform(0.5, 1.5, 100), y + rng.uniform(0.5, 1.5, 100)
