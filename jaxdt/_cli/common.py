"""What the commands that read a table share."""

import io
import json
import os
import pkgutil
import re
import sys
from argparse import Namespace
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._atomic import write_atomically
from .._data.formula.to_sample import Source
from .._data.sampling import SamplingOptions
from .._data.tables.table import Table
from .._io.detect_format import read_table
from .._io.request import Request
from .._optional import require
from .cache import check_cache

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_PICTURES = (".png", ".pdf", ".svg", ".jpg", ".eps")
_FIGURES = ("plot", "forest", "residuals", "population_plot", "scan_plot")
_ENDINGS = {**dict.fromkeys(_FIGURES, _PICTURES), "table": (".tex", ".md", ".csv")}
_DOTS_AN_INCH = 130  # sharp on a screen; a paper takes the .pdf


def words(*texts: str | None) -> set[str]:
    """Everything in a formula or a flag that could be a column's name."""
    found = set()
    for text in filter(None, texts):
        bare = re.sub(r"(?<!Q\()('[^']*'|\"[^\"]*\")", "", text)  # quoted text is a value
        found |= {text, *re.findall(r"`([^`]*)`", text), *re.findall(r"[^\W\d][\w.]*", bare)}
    return found


def open_table(path: str, wanted: set[str], arguments: Namespace) -> Table:
    settings = {name: getattr(arguments, name) for name in Request._fields[1:]}
    return read_table(path, Request(wanted, **settings))


def imported(flag: str, name: str) -> object:
    """The function ``MODULE:FUNCTION``, which may be in the current folder."""
    sys.path.append("")
    try:
        return pkgutil.resolve_name(name)
    except (ImportError, AttributeError, ValueError) as error:
        raise ValueError(f"{flag} {name} cannot be imported ({error}). Check the name.") from None


def reweighting(arguments: Namespace) -> dict[str, Any]:
    """``--tol`` alone means to iterate to convergence."""
    if arguments.iterations is not ...:
        return {"iterations": arguments.iterations, "tol": arguments.tol}
    return {} if arguments.tol is None else {"iterations": None, "tol": arguments.tol}


def _can_write(path: Path) -> bool:
    """Whether the file can be created or replaced in its folder, or else written in place."""
    in_folder = os.path.isdir(path.parent) and os.access(path.parent, os.W_OK)
    return not os.path.isdir(path) and (in_folder or os.access(path, os.W_OK))


def check_outputs(arguments: Namespace, *sources: str | None) -> None:
    """Refuse a file that cannot be written now, and not after the work is done."""
    taken = {Path(source).resolve() for source in sources if source}
    for key in (*_FIGURES, "table", "csv", "replicates", "fits"):
        if (name := getattr(arguments, key, None)) is None:
            continue
        flag = key.replace("_", "-")
        # A device or a pipe is written in place, and has no contents to overwrite.
        if os.path.isfile(name) or os.path.isdir(name) or not os.path.exists(name):
            if (path := Path(name).resolve()) in taken:
                raise ValueError(
                    f"--{flag} would overwrite {name}, which is in use. Choose another name."
                )
            if not _can_write(path):
                raise ValueError(
                    f"{name} cannot be written. Name a file in a folder that exists, and that you "
                    "may write to."
                )
            taken.add(path)
        if key in _ENDINGS and Path(name).suffix.lower() not in _ENDINGS[key]:
            *others, last = _ENDINGS[key]
            raise ValueError(f"--{flag} is {name}. End it in {', '.join(others)} or {last}.")
        if key in _FIGURES:
            require("matplotlib", "plot", f"--{flag}").use("Agg")


def sampling(arguments: Namespace) -> SamplingOptions:
    return SamplingOptions.among(vars(arguments))


def prepare(arguments: Namespace, model: str) -> Source:
    check_outputs(
        arguments,
        arguments.file,
        getattr(arguments, "predict", None),
        getattr(arguments, "perturbations", None),
    )
    where = " and ".join(f"({each})" for each in arguments.where) if arguments.where else None
    where = arguments.where[0] if len(arguments.where) == 1 else where
    rows = sampling(arguments)
    wanted = words(model, arguments.lower, arguments.upper, where, *map(str, rows.by_row.values()))
    more = vars(arguments)
    wanted |= words(more.get("scale"), more.get("population"))
    wanted |= words(*more.get("scan_lower") or (), *more.get("scan_upper") or ())
    table = open_table(arguments.file, wanted, arguments)
    if more.get("population"):
        table.find(arguments.population)
    check_cache()
    return Source(table, arguments.lower, arguments.upper, None, arguments.missing, where, rows)


def show(arguments: Namespace, record: Mapping[str, object], *texts: str) -> None:
    print(json.dumps(record, indent=2, allow_nan=False) if arguments.json else "\n\n".join(texts))


def save_figure(drawn: "Figure | Axes", path: str) -> None:
    from matplotlib import pyplot

    figure, picture = drawn.get_figure(root=True), io.BytesIO()
    assert figure is not None
    figure.savefig(picture, format=Path(path).suffix[1:].lower(), dpi=_DOTS_AN_INCH)
    pyplot.close(figure)
    write_atomically(path, picture.getvalue())
