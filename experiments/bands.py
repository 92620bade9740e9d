"""The coverage of the 95% bands of a fit's error distribution.

    python experiments/bands.py [DESIGN ...] [--sets 1000]

The errors are standard normal, and the bands are checked at -1, 0 and 1. The further the covariates
lie from zero, the more the slopes' uncertainty moves the distribution.
"""

import warnings

import numpy as np
from reporting import design_parser, print_header, print_row
from scipy import stats

import jaxdt

POINTS = [-1, 0, 1]


def one_limit(rng, centre):
    x = rng.uniform(centre - 1, centre + 1, 400)
    y, lower = x + rng.normal(size=400), x + rng.uniform(-4, 0, 400)
    return x[y >= lower], y[y >= lower], lower[y >= lower]


DESIGNS = {
    "centred": lambda rng: one_limit(rng, 0),
    "far-from-zero": lambda rng: one_limit(rng, 3),
    "paper": lambda rng: jaxdt.simulate(400, seed=rng),
}


def covers(data, seed):
    errors = jaxdt.fit(*data, se="sandwich").error_distribution()
    band, truth = errors.bands(at=POINTS, seed=seed), stats.norm.cdf(POINTS)
    return (band["lower"] <= truth) & (truth <= band["upper"])


def main():
    arguments = design_parser(__doc__, DESIGNS).parse_args()
    warnings.simplefilter("ignore")
    print_header("Design", *(f"At {point}" for point in POINTS))
    for name in arguments.designs:
        found = [covers(DESIGNS[name](np.random.default_rng(k)), k) for k in range(arguments.sets)]
        print_row(name, *(f"{100 * share:.1f}" for share in np.mean(found, axis=0)))


if __name__ == "__main__":
    main()
