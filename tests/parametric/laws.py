"""SciPy's versions of the distributions, and a table drawn from them."""

import numpy as np
import pandas as pd
from scipy import stats

# From a location, a scale and a shape, as `fit_parametric` defines them.
LAWS = {
    "normal": lambda m, s, _: stats.norm(m, s),
    "logistic": lambda m, s, _: stats.logistic(m, s),
    "student_t": lambda m, s, log_df: stats.t(np.exp(log_df), m, s),
    "gompertz": lambda m, s, _: stats.gumbel_l(m, s),
    "lognormal": lambda m, s, _: stats.lognorm(s, scale=np.exp(m)),
    "loglogistic": lambda m, s, _: stats.fisk(1 / s, scale=np.exp(m)),
    "weibull": lambda m, s, _: stats.weibull_min(1 / s, scale=np.exp(m)),
    "gamma": lambda m, s, _: stats.gamma(s**-2, scale=np.exp(m) * s**2),
    "pareto": lambda m, _, shape: stats.genpareto(shape, scale=np.exp(m)),
}


def law(name, theta, x):
    """For the parameters of a fit of y ~ x."""
    theta = np.asarray(theta)
    return LAWS[name](theta[0] + theta[1] * np.asarray(x), np.exp(theta[2]), theta[-1])


def table(name="normal", n=300, seed=0):
    """The columns x, y, L and R, with about a quarter of the rows lost to the limits."""
    rng = np.random.default_rng(seed)
    x = rng.uniform(-1, 1, 3 * n)
    theta = {"pareto": [2, 0.4, 0.3], "student_t": [2, 0.4, -0.7, 1.2]}.get(name, [2, 0.4, -0.7])
    y, central = law(name, theta, x).rvs(random_state=rng), law(name, theta, 0)
    L, R = central.ppf(rng.uniform(0, 0.25, 3 * n)), central.isf(rng.uniform(0, 0.25, 3 * n))
    rows = pd.DataFrame({"x": x, "y": y, "L": L, "R": R}).query("L <= y <= R")
    return rows.head(n).reset_index(drop=True)


def assert_maximum(result, log_likelihood, tolerance=1e-6):
    """The function has the fit's value at its estimate, and no slope there."""
    theta = result.params.to_numpy()
    np.testing.assert_allclose(result.llf, log_likelihood(theta), rtol=0, atol=tolerance)
    for step in 1e-3 * np.diag(result.bse):
        assert abs(log_likelihood(theta + step) - log_likelihood(theta - step)) < 2e-5
