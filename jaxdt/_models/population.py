"""The table that `population` returns, and its warnings."""

from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd

from .._data.first_column import FirstColumn
from .._data.options import significance
from .._data.seeds import Seed, check_seed
from .._distribution.population import Population, draws_for, population
from .._errors import DataError, DataWarning, IdentificationWarning, name_rows, warn
from .._resampling.grouping import Grouping
from .._runtime.out_of_memory import guarded
from .._types import Flags, Floats, Ints
from .reporting.coefficient_table import CoefficientTable

_MOST_GROUPS = 10_000
# A group could hardly have been seen if under this share of it was, or if the ends of its interval
# differ by this factor.
_HARDLY_SEEN, _WIDE = 0.05, 10.0
# Whole numbers or days are taken to be a sequence with gaps if they are so many, and fill half of
# it.
_FEWEST_IN_A_SEQUENCE = 5

# From a generator, a number of draws and alpha to replicates of the selection probabilities.
Redraw = Callable[[np.random.Generator, int, float], Iterable[Floats]]


def _groups(first: FirstColumn, by: object) -> tuple[Ints, pd.Index, pd.Index]:
    """Each row's group, the labels of those groups, and all the labels that were declared."""
    if by is None:
        return np.zeros(len(first.values), int), pd.Index(["total"]), pd.Index(["total"])
    column = first.row_labels(by)
    if (absent := column.isna().to_numpy()).any():
        raise DataError(f"by is missing in {first.labels.name(absent)}. Give those rows a label.")
    group, found = pd.factorize(column, sort=True)
    if len(found) > _MOST_GROUPS:
        raise DataError(
            f"by has {len(found):,} different labels. Put them in bins, as pandas.cut does."
        )
    labels = pd.Index(np.asarray(found, object).tolist(), name=column.name, tupleize_cols=False)
    declared = column.cat.categories if isinstance(column.dtype, pd.CategoricalDtype) else labels
    return group, labels, declared.rename(column.name)


def _gaps(labels: pd.Index) -> list[object]:
    """The labels that are missing from a sequence of days or of whole numbers."""
    if len(labels) < _FEWEST_IN_A_SEQUENCE or labels.dtype.kind not in "iufM":
        return []
    step = pd.Timedelta(days=1) if labels.dtype.kind == "M" else 1
    places = np.asarray((labels - labels.min()) / step, float)
    if (places % 1).any() or places.max() >= 2 * len(places):
        return []
    return [
        labels.min() + step * k for k in np.setdiff1d(np.arange(int(places.max())), places).tolist()
    ]


def _shown(labels: Iterable[object]) -> str:
    return name_rows([str(label).removesuffix(" 00:00:00") for label in labels], "group")


def population_table(
    first: FirstColumn | None,
    scheme: Grouping,
    by: object,
    alpha: float,
    seed: Seed,
    probabilities: Callable[[], Floats],
    redraw: Redraw,
    unbounded: Flags | bool = False,
) -> pd.DataFrame:
    """`unbounded` marks the rows whose probabilities the data do not bound away from zero."""
    assert first is not None
    alpha, rng = significance(alpha), np.random.default_rng(check_seed(seed))
    (group, labels, declared), chances = _groups(first, by), probabilities()
    n, unbounded = len(group), np.broadcast_to(unbounded, len(group))

    def work() -> Population:
        # For the low end, such a row stands only for itself.
        redrawn = (np.where(unbounded, 1, each) for each in redraw(rng, draws_for(n), alpha))
        return population(group, scheme, chances, redrawn, alpha, rng)

    found = guarded(work, n)
    found.high[np.bincount(group, unbounded) > 0] = np.inf
    if (scheme.weight_scale * scheme.sizes(n) < (1 - 1e-9) * scheme.copies(n)).any():
        warn(
            "Some sampling weights are under 1, so they are not the inverses of probabilities. The "
            "groups' sizes are then right only in proportion to one another.",
            DataWarning,
        )
    faint = (found.observed < _HARDLY_SEEN * found.estimate) | ~(found.high < _WIDE * found.low)
    if (faint & (found.high > _WIDE)).any():
        warn(
            f"So little could have been seen of {_shown(labels[faint])} that the estimate rests "
            "mostly on the model's tail, or on a few rows. Report the interval and not the "
            "estimate, or merge groups.",
            IdentificationWarning,
        )
    if empty := [*declared.difference(labels, sort=False), *_gaps(labels)]:
        warn(
            f"No row was observed in {_shown(empty)}. The size of such a group cannot be "
            "estimated, and no total includes it.",
            IdentificationWarning,
        )
    table = CoefficientTable(found._asdict(), labels).reindex(declared)
    return table.fillna({"observed": 0, "low": 0, "high": np.inf})
