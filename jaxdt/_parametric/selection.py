"""Each row's probability of being observed, at the estimate and at other parameters."""

from collections.abc import Iterator

import numpy as np

from .._types import Flags, Floats
from .fitted import Distributions
from .likelihood import ParametricModel, distinct_rows

# With more distinct windows than this, counting each node of a rounded one, redrawn parameters lie
# so near the estimate that the log odds are taken to be linear in them.
_LINEAR_ABOVE = 30_000


class Selection:
    def __init__(self, model: ParametricModel, theta: Floats) -> None:
        (X, Z), window = model.own_designs, model.rows.window
        kept, self._number = distinct_rows([*X.T, *Z.T, *window[..., 0], *window[..., -1]])
        self._model, self._theta = model, theta
        self._designs, self._window = (X[kept], Z[kept]), window[:, kept]

    def _at(self, theta: Floats) -> Distributions:
        return Distributions.of(self._model, theta, *self._designs)

    def _log_odds_against(self, rows: Distributions) -> Floats:
        logs = np.minimum(rows.log_probability(*self._window), -np.finfo(float).eps)
        return np.asarray(np.log(-np.expm1(logs)) - logs)

    def _together(self, thetas: Floats) -> Floats:
        """The (thetas, distinct rows) probabilities, from one evaluation."""
        fields = (np.broadcast_arrays(*self._at(theta)[1:]) for theta in thetas)
        rows = Distributions(self._model, *np.hstack(list(fields)))
        logs = rows.log_probability(*np.tile(self._window, (1, len(thetas), 1)))
        return np.exp(logs).reshape(len(thetas), -1)

    def probabilities(self) -> Floats:
        return self._together(self._theta[None])[0, self._number]

    def redrawn(self, thetas: Floats) -> Iterator[Floats]:
        if self._window[0].size <= _LINEAR_ABOVE:
            for part in np.array_split(
                thetas, -(-len(thetas) * self._window[0].size // _LINEAR_ABOVE)
            ):
                yield from (each[self._number] for each in self._together(part))
            return
        fitted = self._at(self._theta)
        odds = self._log_odds_against(fitted)
        slopes = np.nan_to_num(fitted.gradient(self._log_odds_against, *self._designs))
        for theta in thetas:
            yield np.exp(-np.logaddexp(0, odds + slopes @ (theta - self._theta)))[self._number]

    def depends_on(self, parameters: Flags) -> Flags:
        """The rows whose distributions use any of these parameters."""
        X, Z = self._designs
        used = np.column_stack([X != 0, Z != 0, np.ones(len(X), bool)])[:, : len(parameters)]
        return np.asarray(used[:, parameters].any(1))[self._number]
