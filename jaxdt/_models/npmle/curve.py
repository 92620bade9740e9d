"""An estimated distribution function, with its quantiles and its bands."""

from collections.abc import Callable
from functools import partial
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..._data.arrays import measure, numbers
from ..._data.floating_point import tolerance
from ..._data.labels import Labels
from ..._data.options import MAX_RESAMPLES, significance, whole_number
from ..._data.record import Record
from ..._data.response import Windows
from ..._data.sampling import SamplingScheme
from ..._data.seeds import Seed, check_seed
from ..._data.units import convert
from ..._distribution.curve import estimate_distribution
from ..._distribution.joint_replicates import JointReplicates, cdf_bounds
from ..._errors import ConvergenceWarning, DataError, IdentificationWarning, warn
from ..._resampling.findings import few_clusters
from ..._types import Floats, Ints

# Bands are kept at no more points than this, so that their memory does not grow with n.
_BAND_POINTS = 2000
# A tail is unseen if the windows that reach into it could hide this much probability.
_HIDDEN = 0.1
# Seeing nothing where 3 rows are expected has a chance of 5%.
_EXPECTED = 3.0
# Masses that should sum to a level, as 5 of 10 do to a half, may fall this short of it.
SHORT = 1e-9
_NARROWER = "Keep to a narrower range of the response, and tighten the limits to that range."

# From a generator and a number of draws to the replicates of a fit's errors.
Redraw = Callable[[np.random.Generator, int], JointReplicates | None]


class DistributionFunction:
    """The part of `NpmleResult` that describes the distribution function."""

    def __init__(
        self, seen: Windows, labels: Labels, scheme: SamplingScheme, record: Record | None = None
    ) -> None:
        if (n := len(seen.y)) == 0:
            raise DataError("Too few rows: there are none. Give at least one response.")
        self._estimate = estimate = estimate_distribution(seen, scheme)
        self._labels, self._record, self._total = labels, record, scheme.total(n)
        self._cut_off = np.unique(
            (np.arange(n) if scheme.origin is None else scheme.origin)[~estimate.kept]
        )
        self._warnings: dict[str, str] = {}
        self._redraw: Redraw | None = None  # for residuals, whose slopes are uncertain too
        if not estimate.kept.all():
            kept = estimate.scheme.total(len(estimate.seen.y))
            self._warnings["cut_off"] = (
                f"The NPMLE of {labels.response} does not exist or is not unique: no chain of "
                f"windows links {self.nobs - kept:,} of the {self.nobs:,} rows to the rest and "
                f"back ({labels.name(self._cut_off)}). This is the estimate from the other "
                f"{kept:,} alone, between {self.support[0]:.6g} and {self.support[-1]:.6g}. "
                "`cut_off` lists the rows; analyse them apart, or use fit_parametric."
            )
        if not estimate.converged:
            self._warnings["unconverged"] = (
                "The NPMLE did not converge: the windows overlap too little to fix the masses in "
                f"double precision. {_NARROWER}"
            )

    def __repr__(self) -> str:
        return f"<NpmleResult of {self.nobs} rows on {len(self._estimate.mass)} points>"

    def _announce(self) -> Self:
        for kind, message in self._warnings.items():
            warn(message, ConvergenceWarning if kind == "unconverged" else IdentificationWarning)
        return self

    @property
    def support(self) -> Floats:
        """The distinct uncensored responses of the rows that are used, in increasing order."""
        return self._estimate.support.copy()

    @property
    def mass(self) -> Floats:
        """The probability of each point of `support`, in the population before truncation."""
        return self._estimate.mass.copy()

    @property
    def beyond(self) -> float:
        """The probability that censoring leaves past the last point. With `mass`, it sums to 1."""
        return float(self._estimate.curve[0] + (1 - self._estimate.curve[-1]))

    @property
    def nobs(self) -> int:
        """The number of rows, including any that are cut off. Each counts as often as its count."""
        return self._total

    @property
    def cut_off(self) -> Ints:
        """The positions of the rows left out because their limits do not link them to the rest."""
        return self._cut_off.copy()

    @property
    def warnings(self) -> dict[str, str]:
        """The messages of this result's warnings, by kind."""
        return {**(self._record.warnings if self._record else {}), **self._warnings}

    def _points(self, t: ArrayLike, name: str) -> Floats:
        points, unit, _ = measure(t, name)
        if np.isnan(points).any():
            raise ValueError(f"{name} holds NaN. Give the responses at which to evaluate.")
        return convert(points, unit, self._labels.unit, name)

    def _places(self, t: ArrayLike) -> Ints:
        """Indices into the curve. A point a rounding error below a response counts as equal."""
        support = self._estimate.support
        return np.searchsorted(support - tolerance(support), self._points(t, "t"), "right")

    def cdf(self, t: ArrayLike) -> Floats:
        """Evaluate the cumulative distribution function.

        Args:
            t: Values of the response.

        Returns:
            The probability of a response at or below each value, in the shape of `t`.

        Raises:
            ValueError: `t` holds NaN.

        Warns:
            IdentificationWarning: A value lies in a tail that censoring hides, so its probability
                is only a bound.
        """
        side, points = self._estimate.scheme.side, self._points(t, "t")
        if self.beyond > SHORT and (side * points > (side * self._estimate.seen.y).max()).any():
            self._warn_beyond(
                f"the cdf there is only {'a lower' if side > 0 else 'an upper'} bound"
            )
        return self._estimate.curve[self._places(t)]

    def _beyond(self, consequence: str) -> str:
        side, y = self._estimate.scheme.side, self._estimate.seen.y
        where = f"above {y.max():.6g}" if side > 0 else f"below {y.min():.6g}"
        return (
            f"Censoring hides the {self.beyond:.1%} of the distribution of "
            f"{self._labels.response} that lies {where}, so {consequence}."
        )

    def _warn_beyond(self, consequence: str) -> None:
        first, last = self._estimate.curve[[0, -1]]
        remedy = f" Keep to probabilities from {first:.3g} to {last:.3g}."
        warn(self._beyond(consequence) + remedy, IdentificationWarning)

    def _quantile(self, q: ArrayLike) -> Floats:
        levels, curve = numbers(q, "q"), self._estimate.curve
        if not ((levels >= 0) & (levels <= 1)).all():
            raise ValueError(f"q is {q!r}. Give probabilities between 0 and 1.")
        places = np.searchsorted(curve, levels - SHORT).clip(min=int(curve[0] < SHORT))
        return np.concatenate([[-np.inf], self._estimate.support, [np.inf]])[places]

    def quantile(self, q: ArrayLike) -> Floats:
        """Compute quantiles of the distribution.

        Args:
            q: A probability, or an array of them.

        Returns:
            The smallest response at which `cdf` reaches each probability.

        Raises:
            ValueError: `q` is not between 0 and 1.

        Warns:
            IdentificationWarning: Censoring hides a quantile, so it is given as infinite.
        """
        if np.isinf(found := self._quantile(q)).any():
            self._warn_beyond("a quantile there is given as infinite")
        return found

    def bands(
        self,
        alpha: float = 0.05,
        *,
        at: ArrayLike | None = None,
        n_resamples: int = 500,
        seed: Seed = 0,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """Compute pointwise confidence bands for the distribution function.

        These are percentile intervals from the Bayesian bootstrap, which gives the rows random
        exponential weights. Drawing rows with replacement would often leave a sample whose limits
        overlap too little for an estimate to exist. For a fit's errors, the same weights perturb
        the slopes too.

        Args:
            alpha: The bands have level ``1 - alpha``.
            at: Values of the response. The default is up to 2,000 points of the support.
            n_resamples: The number of bootstrap replicates.
            seed: An integer, a NumPy Generator or a JAX key.
            progress: Whether to show a progress bar, as for `fit`.

        Returns:
            A data frame with the columns ``cdf``, ``lower`` and ``upper``, indexed by the values.

        Raises:
            DataError: Fewer than two replicates converged.
            ValueError: An option is invalid.

        Warns:
            ConvergenceWarning: Some replicates did not converge, and are left out.
            IdentificationWarning: There are too few clusters for the bands to be reliable.
        """
        alpha = significance(alpha)
        total = whole_number("n_resamples", n_resamples, 2, MAX_RESAMPLES)
        rng, m = np.random.default_rng(check_seed(seed)), len(self._estimate.mass)
        spaced = np.linspace(0, m - 1, min(m, _BAND_POINTS)).round().astype(int)
        points = self.support[spaced] if at is None else np.ravel(self._points(at, "at"))
        for finding in few_clusters(self._estimate.scheme):
            warn(finding.message, IdentificationWarning)
        cdf = self.cdf(points)
        if self._redraw is None:
            low, high = self._bootstrap(points, alpha, total, rng, progress)
        else:
            low, high = cdf_bounds(self._redraw(rng, total), self._estimate, points, alpha)
            low, high = np.minimum(low, cdf), np.maximum(high, cdf)
        table = {"cdf": cdf, "lower": low, "upper": high}
        return pd.DataFrame(table, index=pd.Index(points, name="t"))

    def _bootstrap(
        self,
        points: Floats,
        alpha: float,
        total: int,
        rng: np.random.Generator,
        progress: bool | None,
    ) -> Floats:
        curves = self._estimate.resample(
            self._places(points), total, partial(self._estimate.draw, rng), progress
        )
        if (good := len(curves)) < total:
            message = f"{total - good} of {total} replicates of the NPMLE did not converge"
            if good < 2:
                raise DataError(f"{message}. {_NARROWER}")
            warn(f"{message}, and the bands leave them out.", ConvergenceWarning)
        return np.quantile(curves, (alpha / 2, 1 - alpha / 2), axis=0)

    def _unseen_tails(self, *, bounded_by_zero: bool = False) -> list[str]:
        """The tails that too few windows reach into to show that they thin out."""
        estimate, (y, lower, upper) = self._estimate, self._estimate.seen
        if bounded_by_zero and y.min() >= 0:
            lower = np.where(lower <= 0, -np.inf, lower)
        ends = self._quantile([0.02, 0.25, 0.75, 0.98]).clip(y.min(), y.max())
        total, margin = np.append(estimate.curve, 1), (ends[2] - ends[1]) / 4
        top = total[np.searchsorted(np.append(estimate.support, np.inf), upper, "right")]
        bottom = np.where(np.isinf(lower), 0, total[np.searchsorted(estimate.support, lower)])
        # Each row represents 1 / (its window's probability) members of the population.
        sizes = estimate.scheme.sizes(len(y))
        exposure = sizes / np.maximum(top - bottom, 1e-15)
        if estimate.scheme.weights is not None:  # they then add up to the effective sample size
            exposure *= estimate.scheme.effective(len(y)) / sizes.sum()
        reaching = {"lower": lower < ends[0] - margin, "upper": upper > ends[3] + margin}
        enough = min(_EXPECTED / _HIDDEN, exposure.sum() / 2)
        return [tail for tail, rows in reaching.items() if exposure[rows].sum() < enough]
