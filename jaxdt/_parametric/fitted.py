"""The distributions that a model gives to some rows: probabilities, quantiles and means."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from .._runtime.likelihood import Family, evaluate
from .._types import Floats
from .likelihood import ParametricModel

# Quantiles are bisected in asinh(z), between these bounds.
_WIDEST, _HALVINGS = 200.0, 60
# The nodes of the double exponential rule for an integral from zero to infinity, and their weights.
_T = np.linspace(-3.6, 4.4, 161)
_NODES = np.exp(np.pi / 2 * np.sinh(_T))
_WEIGHTS = _NODES * np.pi / 2 * np.cosh(_T) * (_T[1] - _T[0])
_ROWS_AT_ONCE = 4096
# The step of the central differences, in scales and in the logarithms of the scale and the shape.
_STEP = 1e-4


def log_difference(larger: Floats, smaller: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return larger + np.log(-np.expm1(np.minimum(smaller - larger, 0)))


class Distributions(NamedTuple):
    """One for each row."""

    model: ParametricModel
    location: Floats
    log_scale: Floats
    shape: float

    @classmethod
    def of(cls, model: ParametricModel, theta: Floats, X: Floats, Z: Floats) -> "Distributions":
        p, q = X.shape[1], Z.shape[1]
        return cls(model, X @ theta[:p], Z @ theta[p : p + q], theta[-1])

    @property
    def family(self) -> Family:
        return self.model.family

    def take(self, rows: object) -> "Distributions":
        return self._replace(location=self.location[rows], log_scale=self.log_scale[rows])  # type: ignore[call-overload]

    def standardised(self, values: Floats) -> Floats:
        """Of (any, rows) values of the response."""
        return (self.model.linear(values) - self.location) / np.exp(self.log_scale)

    def linear(self, z: Floats) -> Floats:
        return self.location + np.exp(self.log_scale) * z

    def logs(self, z: Floats) -> Floats:
        """The logarithms of the lower tail, the upper tail and the density."""
        return evaluate(self.family, z, self.log_scale, self.shape)

    def log_probability(self, low: Floats, high: Floats) -> Floats:
        """Of intervals whose ends have the shape (rows, nodes), averaged over the nodes."""
        a, b = (self.logs(self.standardised(end.T)) for end in (low, high))
        between = np.where(a[0] > a[1], log_difference(a[1], b[1]), log_difference(b[0], a[0]))
        return np.asarray(np.logaddexp.reduce(between + np.log(self.model.rows.weights)[:, None]))

    def quantile(self, q: Floats, given: Floats) -> Floats:
        """On the linear scale, among the values above `given`."""
        below, above, _ = self.logs(self.standardised(given))
        with np.errstate(divide="ignore"):
            upper, lower = above + np.log1p(-q), np.logaddexp(below, above + np.log(q))
        place, step = np.zeros(upper.shape), _WIDEST
        for _ in range(_HALVINGS):
            logs, step = self.logs(np.sinh(place)), step / 2
            place += np.where(
                np.where(lower < upper, logs[0] < lower, logs[1] > upper), step, -step
            )
        z = np.where(q == 1, np.inf, np.where(q == 0, self.standardised(given), np.sinh(place)))
        return self.linear(z)

    def _area(self, z: Floats, side: int, reference: Floats) -> Floats:
        """The integral of one tail, over exp(`reference`), outward from z in the response's units.

        For a model of the logarithm, those units are exp(location). It is infinite if it diverges.
        """
        logs, scale = self.logs(z), np.exp(self.log_scale)
        width = np.exp(np.nan_to_num(logs[int(side > 0)] - logs[2]).clip(-50, 5))
        points = np.where(np.isinf(z), 0, z) + side * width * _NODES[:, None]
        heights = self.logs(points)[int(side > 0)] - reference
        terms = _WEIGHTS[:, None] * np.exp(heights + self.family.of_logarithm * scale * points)
        total = terms.sum(0)
        return np.where(
            np.isinf(z),
            0,
            np.where(
                terms[-1] < 1e-3 * total, scale * width * total, np.where(total > 0, np.inf, 0)
            ),
        )

    def mean(self, given: Floats) -> Floats:
        """On the linear scale, among the values above `given`. It is infinite if there is none."""
        found = np.empty(len(self.location))
        for first in range(0, len(found), _ROWS_AT_ONCE):
            part = self.take(rows := slice(first, first + _ROWS_AT_ONCE))
            z = part.standardised(given[rows])
            (below, above, _), middle, logs = (
                part.logs(z),
                np.maximum(z, 0),
                self.family.of_logarithm,
            )
            with np.errstate(all="ignore"):
                start, at = (
                    np.exp(part.log_scale) * v for v in (np.where(np.isinf(z), 0, z), middle)
                )
                start, at = (np.exp(start), np.exp(at)) if logs else (start, at)
                short = part._area(middle, -1, above) - part._area(z, -1, above)
                short = np.where(z < 0, short - np.exp(below - above) * (at - start), 0)
                total = np.nan_to_num(
                    at + part._area(middle, 1, above) - short, nan=np.inf, posinf=np.inf
                )
                found[rows] = part.location + (np.log(total) if logs else total)
        return found

    def _nudged(self) -> Iterator[tuple["Distributions", "Distributions", Floats | float]]:
        """Either side of the location, the log scale and any shape, with the distance between."""
        step = _STEP * np.exp(self.log_scale)
        for name, by in (("location", step), ("log_scale", _STEP), ("shape", _STEP)):
            if name != "shape" or self.family.shape:
                up, down = (self._replace(**{name: getattr(self, name) + v}) for v in (by, -by))
                yield up, down, 2 * by

    def gradient(
        self, function: Callable[["Distributions"], Floats], X: Floats, Z: Floats
    ) -> Floats:
        """Of a function that gives (any, rows) values, with a last axis for the parameters."""
        with np.errstate(invalid="ignore"):
            slopes = [(function(up) - function(down)) / by for up, down, by in self._nudged()]
        designs = X, Z, np.ones((len(X), 1))
        return np.concatenate([v[..., None] * d for v, d in zip(slopes, designs, strict=False)], -1)
