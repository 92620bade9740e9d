"""The likelihood of some rows as an objective, and where its search begins."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._data.formula.to_intervals import IntervalSample
from .._data.pickling import AlwaysPicklable
from .._errors import DataError
from .._runtime.likelihood import Family, Term, family_of, traced_likelihood
from .._runtime.objective import Objective
from .._types import Floats, Ints

# A change of this share in a log scale or a shape counts as one of the data's spread does.
_LOG_UNIT = 0.05


def with_intercept(X: Floats) -> Floats:
    return np.column_stack([np.ones(len(X)), X])


def distinct_rows(keys: list[Floats]) -> tuple[Ints, Ints]:
    """One of each set of rows that are equal in all `keys`, and the number of each row's set.

    Sorting by a hash brings equal rows together, far sooner than sorting by every column would.
    """
    bits = [np.ascontiguousarray(key).view(np.uint64) for key in keys]
    mixed = np.zeros_like(bits[0])
    for column in bits:
        mixed = (mixed ^ mixed >> np.uint64(29) ^ column) * np.uint64(0x9E3779B97F4A7C15)
    order = np.argsort(mixed)
    new = np.append(True, np.any([np.diff(column[order]) != 0 for column in bits], axis=0))
    number = np.empty(len(order), int)
    number[order] = np.cumsum(new) - 1
    return order[new], number


@dataclass(frozen=True)
class ParametricModel:
    """A distribution and the rows. Parameters are the location's, the log scale's, and a shape."""

    distribution: str | AlwaysPicklable[Family]
    rows: IntervalSample

    @classmethod
    def of(cls, family: Family, rows: IntervalSample) -> "ParametricModel":
        remedy = "Fit again where the distribution's functions are defined."
        own = AlwaysPicklable(family, "The distribution", remedy, "evaluate it")
        model = cls(own if family.name == "custom" else family.name, rows)
        if len(set(names := model.names)) < len(names):
            twice = next(name for name in names if names.count(name) > 1)
            raise DataError(f"{twice} names both a column and a parameter. Rename the column.")
        if rows.scale.names and not family.has_scale:
            raise DataError(
                f"The {family.name} distribution does not take scale=. The formula's covariates "
                "already multiply its scale, and its shape sets the rest."
            )
        model._require_support()
        return model

    @property
    def family(self) -> Family:
        given = self.distribution
        return family_of(given) if isinstance(given, str) else given.get()

    def _require_support(self) -> None:
        sample, (low, high) = self.rows.sample, self.rows.interval
        if not self.family.of_logarithm or not (outside := (high <= 0).all(1)).any():
            return
        rounded = sample.scheme.steps is None and (low[outside] == 0).all()
        raise DataError(
            f"{sample.labels.response} is not positive in {sample.labels.name(outside)}, and the "
            f"{self.family.name} distribution has no such values. "
            + "If the zeros were rounded, pass resolution=. " * bool(rounded)
            + "Correct those rows, leave them out with where=, or choose another distribution."
        )

    @property
    def names(self) -> tuple[str, ...]:
        spread = ["log(scale)", *(f"log(scale):{name}" for name in self.rows.scale.names)]
        shape = self.family.shape[:1] if self.family.shape else ()
        return ("Intercept", *self.rows.sample.names, *spread * self.family.has_scale, *shape)

    def designs(self, X: Floats, Z: Floats) -> tuple[Floats, Floats]:
        """The columns that the parameters multiply, from the two kinds of covariates."""
        return with_intercept(X), with_intercept(Z) if self.family.has_scale else Z

    @property
    def own_designs(self) -> tuple[Floats, Floats]:
        return self.designs(self.rows.sample.X, self.rows.scale.X)

    def linear(self, values: Floats) -> Floats:
        """Values of the response on the scale that the covariates shift."""
        if not self.family.of_logarithm:
            return values
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(values, 0))

    @cached_property
    def sizes(self) -> Floats:
        return self.rows.sample.scheme.sizes(len(self.rows.sample.y))

    @property
    def log_jacobian(self) -> float:
        """What turns the log-likelihood on the `linear` scale into the response's own."""
        exact = self.rows.exact & self.family.of_logarithm
        return -float(self.sizes[exact] @ np.log(self.rows.sample.y[exact]))

    def objective(self, order: Ints) -> Objective:
        """Minus the log-likelihood on the `linear` scale, with the rows in this order."""
        from scipy.sparse import csr_array

        rows, (X, Z), n = self.rows, self.own_designs, len(order)
        exact, sizes, incidence = rows.exact[order], self.sizes[order], None
        value = np.where(exact, self.linear(rows.sample.y[order]), np.nan)
        source, sign, ends = order, np.full(n, -1.0), rows.window[:, order]
        given = np.zeros(n)
        if not exact.all():
            # Rounded and censored rows have few distinct terms, and each is computed once.
            inexact = np.flatnonzero(~exact)
            place = np.append(np.arange(n), inexact)
            source, sign = order[place], np.append(sign, np.ones(len(inexact)))
            value = np.append(value, value[inexact])
            ends = np.concatenate([ends, rows.interval[:, order[inexact]]], 1)
            shared = (rows.interval == rows.window).all(2) & np.isfinite(rows.window).all(2)
            given = np.select(shared & ~rows.exact, [-1.0, 1.0])[source]
            # A row whose interval is its whole window says nothing.
            ends[:, (shared & ~rows.exact).all(0)[source]] = [[[-np.inf]], [[np.inf]]]
            keys = *X[source].T, *Z[source].T, *ends[..., 0], *ends[..., -1], sign, value, given
            kept, term = distinct_rows(list(keys))
            incidence = csr_array((sizes[place], (place, term)), (n, len(kept)))
            source, sign, value, ends = source[kept], sign[kept], value[kept], ends[:, kept]
            given, sizes = given[kept], np.ones(len(kept))
        low, high = self.linear(ends if len(rows.weights) > 1 else ends[..., 0])
        settings = X.shape[1], Z.shape[1], tuple(rows.weights.tolist()), bool(exact.any())
        columns = Term._make((X[source], Z[source], low, high, sign, value, given))
        ones = np.ones(len(sizes))
        traced = traced_likelihood(self.family, *settings)
        return Objective(traced, columns, sizes, ones, 0 * source, False, incidence)  # type: ignore[arg-type]

    def _typical_values(self) -> Floats:
        """A finite value for each row, on the `linear` scale."""
        low, high = self.rows.interval
        low, high = low[:, low.shape[1] // 2], high.max(1)
        low = np.maximum(low, 0) if self.family.of_logarithm else low
        low, high = np.where(np.isinf(low), high, low), np.where(np.isinf(high), low, high)
        values = self.linear(low / 2 + high / 2)
        return np.where(np.isfinite(values), values, np.median(values[np.isfinite(values)]))

    def beginning(self) -> tuple[Floats, Floats, Floats]:
        """First guesses that ignore the limits, rough axes, and a unit for each parameter.

        The axes are those of a normal model without truncation, which no other is much sharper
        than.
        """
        (X, Z), t, sizes = self.own_designs, self._typical_values(), self.sizes
        p, q, count = X.shape[1], Z.shape[1], len(self.names)
        whiten = _whitening(X, sizes)
        white, weights = X @ whiten, sizes
        for _ in range(4):  # toward the median regression, which outliers do not move
            fit = np.linalg.solve(white.T * weights @ white, white.T @ (weights * t))
            off = np.abs(t - white @ fit)
            spread = float(max(np.average(off, weights=sizes), 1e-9 * np.ptp(t))) or 1.0
            weights = sizes * spread / np.maximum(off, spread / 2)
        starts, directions = np.zeros((4, count)), np.eye(count) / sizes.sum() ** 0.5
        starts[:, :p], directions[:p, :p] = whiten @ fit, spread * whiten
        if q:
            starts[:, p] = np.log([spread / 2, spread, 2 * spread, max(off.max() / 3, spread)])
            directions[p : p + q, p : p + q] = _whitening(Z, sizes)
        if self.family.shape:
            starts[:, -1] = self.family.shape[1]
        units = np.linalg.norm(directions, axis=1) * sizes.sum() ** 0.5
        units[p:] *= _LOG_UNIT
        return starts, directions, units


def _whitening(X: Floats, sizes: Floats) -> Floats:
    """The matrix that makes the columns orthonormal under these weights."""
    return np.asarray(np.linalg.inv(np.linalg.qr(X * sizes[:, None] ** 0.5, "r")), float)
