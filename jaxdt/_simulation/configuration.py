"""A study's configuration: its cells, how each draws a data set, and how that is fitted."""

import hashlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from .._data.arrays import named_columns, numbers
from .._data.labels import default_names
from .._data.options import Options, make_options, one_of, whole_number
from .._data.response import MAX_ROWS
from .._data.sample import Sample, try_sample
from .._data.sampling import SamplingOptions
from .._data.seeds import seed_number
from .._errors import DataError
from .._models.regression.fit import with_defaults
from .designs import DISTRIBUTIONS, TRUNCATIONS, check_design, simulate
from .estimators import DataSet, Estimator, labelled, own_fit, source_of

MAX_DATASETS = 1_000_000
# A checkpoint recognises a user's generator by a hash of this many data sets from each cell.
_PROBES = 5

Draw = Callable[[int, np.random.Generator], Any]


@dataclass(frozen=True)
class Cell:
    n: int
    labels: dict[str, str]
    draw: Draw
    names: tuple[str, ...] = ()  # of the coefficients

    def __str__(self) -> str:
        return ", ".join([f"n = {self.n}", *self.labels.values()])

    def data(self, seed: int, dataset: int) -> DataSet:
        """Draw one data set. It depends only on the seed, the cell and its own number."""
        drawn = self.draw(self.n, np.random.default_rng([seed, self.n, dataset]))
        if isinstance(drawn, tuple | list) and len(drawn) == 4:
            return DataSet._make([*drawn, {}])
        if isinstance(drawn, tuple | list) and len(drawn) == 5 and isinstance(drawn[4], Mapping):
            return DataSet._make(drawn)
        raise ValueError(
            f"The generator returned a {type(drawn).__name__} for {self}. Return the four values "
            "(X, y, lower, upper), and as a fifth any dict of row options."
        )


def as_sample(data: DataSet) -> Sample | DataError:
    for name in data.row_options.keys() - SamplingOptions._fields:
        raise ValueError(
            f"The generator gave the row option {name!r}, and the rank estimators take only "
            f"{', '.join(SamplingOptions._fields)}. Correct it, or use only your own estimators."
        )
    return try_sample(*data[:4], SamplingOptions(**data.row_options))


@dataclass(frozen=True)
class StudyPlan:
    cells: tuple[Cell, ...]
    estimators: dict[str, Estimator]  # by their labels
    beta: tuple[float, ...]
    n_datasets: int
    seed: int
    settings: dict[str, Any]  # for `fit`
    design: dict[str, Any]  # whatever else decides the data
    score_alpha: float | None = None  # if the fits are to have score intervals

    def options(self, n: int, weight: str) -> Options:
        given = self.settings | {"weight": weight, "progress": False}
        # The cells of one size share their compiled programs, so they count as one job.
        sets = self.n_datasets * sum(cell.n == n for cell in self.cells)
        return make_options(n, (), sets, **with_defaults("study", given))

    def _definition(self, label: str) -> str:
        """A function is recognised by its source, and by its fit of each cell's first data set."""
        if isinstance(estimator := self.estimators[label], str):
            return estimator

        def fingerprint() -> str:
            seed, p = [self.seed], len(self.beta)
            fits = [own_fit(estimator, cell.data(self.seed, 0), seed, p) for cell in self.cells]
            return _digest([source_of(estimator), *([fit["estimate"], fit["se"]] for fit in fits)])

        if (found := fingerprint()) != fingerprint():
            raise ValueError(
                f"The estimator {label!r} gave different answers for the same data and seed, so a "
                "checkpoint could not recognise it. Draw every random number from its `seed`."
            )
        return found

    def configuration(self) -> dict[str, Any]:
        """All that the fits depend on, as JSON. This is part of the checkpoint's format."""
        own = {k: self._definition(k) for k, each in self.estimators.items() if each != k}
        return {
            "n": list(dict.fromkeys(cell.n for cell in self.cells)),
            **self.design,
            "beta": list(self.beta),
            "estimators": list(self.estimators),
            **({"definitions": own} if own else {}),
            "n_datasets": self.n_datasets,
            "seed": self.seed,
            **self.settings,
            **({} if self.score_alpha is None else {"score_alpha": self.score_alpha}),
        }


def _axis(name: str, given: Any, check: Callable[[str, Any], Any]) -> list[Any]:
    many = isinstance(given, Iterable) and not isinstance(given, str)
    values = [check(name, value) for value in (given if many else [given])]
    if not values or len(set(values)) < len(values):
        raise ValueError(f"{name} is {given!r}. Give one value, or several that differ.")
    return values


def _draw_builtin(design: dict[str, Any], n: int, rng: np.random.Generator) -> Any:
    return simulate(n, seed=rng, **design)


def _builtin_cells(
    sizes: list[int], error: Any, truncation: Any, lost: Any, beta: Any
) -> tuple[list[Cell], dict[str, Any]]:
    error = "normal" if error is None else error
    truncation = "independent" if truncation is None else truncation
    errors = _axis("error", error, partial(one_of, allowed=tuple(DISTRIBUTIONS)))
    schemes = _axis("truncation", truncation, partial(one_of, allowed=TRUNCATIONS))
    lost, cells = 0.15 if lost is None else lost, []
    for scheme, n, distribution in product(schemes, sizes, errors):
        check_design(distribution, scheme, lost, beta)
        labels = {"error": str(distribution), "truncation": str(scheme)}
        cells.append(Cell(n, labels, partial(_draw_builtin, labels | {"lost": lost, "beta": beta})))
    shares = np.broadcast_to(np.asarray(lost, float), 2).tolist()
    return cells, {"error": errors, "truncation": schemes, "lost": shares}


def _generator_cells(sizes: list[int], generator: Any) -> list[Cell]:
    named = generator if isinstance(generator, Mapping) else {"custom": generator}
    if not named or not all(isinstance(k, str) and callable(f) for k, f in named.items()):
        raise ValueError(
            f"generator is {generator!r}. Give a function of (n, rng), or a dict from names to "
            "such functions."
        )
    return [Cell(n, {"design": name}, draw) for n in sizes for name, draw in named.items()]


def _digest(values: Iterable[object]) -> str:
    """Hash numbers in float32, since two machines may differ in the last bits of a float64."""
    parts = []
    for value in values:
        try:
            with np.errstate(over="ignore"):
                parts.append(np.asarray(value).astype("<f4").tobytes())
        except (TypeError, ValueError):
            parts.append(repr(np.asarray(value, object).tolist()).encode())
    return hashlib.sha256(b"".join(parts)).hexdigest()[:16]


def _probe(cell: Cell, seed: int, validate: bool) -> tuple[tuple[str, ...], str]:
    """The coefficients' names, and a fingerprint of the cell's first valid data sets.

    These also show a broken design before the work begins.
    """
    valid: list[list[object]] = []
    for dataset in range(20 * _PROBES):
        options = (data := cell.data(seed, dataset)).row_options
        more = [part for name in sorted(options) for part in (name, options[name])]
        if not validate:
            columns = [name for name, _ in named_columns(data.X) or ()]
            names = tuple(columns) or default_names(np.prod(np.shape(data.X)[1:], dtype=int))
            valid.append([*data[:4], *more])
        elif isinstance(found := as_sample(data), Sample):
            names = found.names
            valid.append([found.X, found.y, found.lower, found.upper, *more])
        if len(valid) == _PROBES:
            break
    if not valid:
        raise DataError(f"The design gives no data set that can be fitted, for {cell}: {found}")
    return names, _digest(part for parts in valid for part in parts)


def _examine(cell: Cell, seed: int, p: int, validate: bool) -> tuple[Cell, str]:
    """The cell with its coefficients' names, and a fingerprint of its data."""
    names, fingerprint = _probe(cell, seed, validate)
    check_columns(cell, names, p)
    if fingerprint != _probe(cell, seed, validate)[1]:
        raise ValueError(
            f"The generator gave different data for the same seed, for {cell}, so the study could "
            "not be repeated or resumed. Draw every random number from its argument rng."
        )
    return replace(cell, names=names), fingerprint


def _truth(beta: Any) -> tuple[float, ...]:
    values = np.atleast_1d(numbers(beta, "beta"))
    if values.ndim != 1 or not np.isfinite(values).all():
        raise ValueError(f"beta is {beta!r}. Give one finite number for each coefficient.")
    return tuple(values.tolist())


def make_grid(
    n: Any,
    builtin: dict[str, Any],
    generator: Any,
    beta: Any,
    estimators: Any,
    n_datasets: Any,
    seed: Any,
    settings: dict[str, Any],
) -> StudyPlan:
    """Check the arguments of `study`. `builtin` has those that describe the paper's designs."""
    sizes = _axis("n", n, partial(whole_number, least=3, most=MAX_ROWS))
    chosen = labelled(estimators)
    n_datasets = whole_number("n_datasets", n_datasets, 2, MAX_DATASETS)
    seed = whole_number("seed", seed_number(seed), 0)
    one_of("se", settings["se"], ("resample", "sandwich", None))
    if generator is None:
        truth = _truth((0, 1) if beta is None else beta)
        cells, design = _builtin_cells(sizes, **builtin, beta=truth)
    elif mixed := [name for name, value in builtin.items() if value is not None]:
        raise ValueError(f"A generator makes its own data. Drop {' and '.join(mixed)}.")
    elif beta is None:
        raise ValueError("Bias needs the generator's true coefficients. Give them as beta=.")
    else:
        truth, cells, design = _truth(beta), _generator_cells(sizes, generator), {}
    options = make_options(sizes[0], (), **with_defaults("study", settings))
    validate = not all(map(callable, chosen.values()))
    examined = [_examine(cell, seed, len(truth), validate) for cell in cells]
    if generator is not None:
        design["generator"] = [
            [cell.labels["design"], fingerprint] for cell, fingerprint in examined
        ]
    settings = {
        "se": options.se,
        "n_resamples": options.n_resamples if options.se == "resample" else None,
        "iterations": options.iterations,
        "tol": None if options.tol is None else float(options.tol),
    }
    named = tuple(cell for cell, _ in examined)
    return StudyPlan(named, chosen, truth, n_datasets, seed, settings, design)


def check_columns(cell: Cell, names: tuple[str, ...], p: int) -> None:
    if len(names) != p:
        raise ValueError(
            f"The generator's X has {len(names)} columns for {cell}, and beta has {p} "
            "values. Give one true coefficient for each column, with no intercept."
        )
