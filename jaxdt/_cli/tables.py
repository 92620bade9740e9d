"""Tables that a command prints after its summary, or adds to its JSON."""

from argparse import Namespace
from typing import Any

import pandas as pd

from .. import plot
from .._models.reporting.checks import check_summary
from .._models.reporting.json_output import jsonable
from .._models.reporting.summary import Summary
from .._models.reporting.term_names import readable
from .common import save_figure


def _cell(value: object) -> str:
    return f"{value:.7g}" if isinstance(value, float) else str(value).removesuffix(" 00:00:00")


def add_table(
    record: dict[str, Any], key: str, title: str, table: pd.DataFrame, alpha: float
) -> str:
    """Add the table to the record, as a list of rows, and return it as text."""
    flat = pd.DataFrame(table).reset_index(allow_duplicates=True)
    names, rows = list(map(str, flat.columns)), flat.astype(object).to_numpy().tolist()
    record[key] = jsonable([dict(zip(names, row, strict=True)) for row in rows])
    cells = [
        [readable(v) if name == "term" else _cell(v) for name, v in zip(names, row, strict=True)]
        for row in rows
    ]
    return Summary.build(f"{title}, with {100 * (1 - alpha):g}% intervals", {}, [names, *cells])


def checks(result: Any, arguments: Namespace, record: dict[str, Any]) -> list[str]:
    if not arguments.check:
        return []
    record["checks"] = jsonable(result.check().to_dict("index"))
    return [check_summary(result.check())]


def population(result: Any, arguments: Namespace, record: dict[str, Any]) -> list[str]:
    if arguments.population is None and not arguments.population_plot:
        return []
    table = result.population(arguments.population or None, arguments.alpha, seed=arguments.seed)
    if arguments.population_plot:
        save_figure(plot.population(table), arguments.population_plot)
    table = table.rename_axis(index="group")
    return [add_table(record, "population", "The population", table, arguments.alpha)]


def scan(result: Any, arguments: Namespace, record: dict[str, Any]) -> list[str]:
    if not (given := arguments.scan_lower or arguments.scan_upper):
        return []
    numbers = pd.to_numeric(given, errors="coerce")
    limits = given if pd.isna(numbers).any() else numbers.tolist()
    side = "lower" if arguments.scan_lower else "upper"
    table = result.scan_limits(**{side: limits}, alpha=arguments.alpha)
    if arguments.scan_plot:
        save_figure(plot.scan(table)[0], arguments.scan_plot)
    return [add_table(record, "scan", "Fits at tighter limits", table, arguments.alpha)]
