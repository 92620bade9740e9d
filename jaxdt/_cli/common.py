"""What the commands that read a table share."""

import io
import json
import os
import pkgutil
import re
import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

from .._atomic import write_atomically
from .._files.read import read_table
from .._input.table import Table
from .._optional import require
from .cache import keep_compiled_programs


def words(*texts: str | None) -> set[str]:
    """Everything in a formula or a flag that could be a column's name."""
    found = set()
    for text in filter(None, texts):
        found |= {text, *re.findall(r"`([^`]*)`", text), *re.findall(r"[^\W\d][\w.]*", text)}
    return found


def open_table(path: str, wanted: set[str], arguments: Namespace) -> Table:
    settings = {k: getattr(arguments, k) for k in ("sheet", "delimiter", "decimal", "encoding")}
    return read_table(path, wanted, **settings)


def _limit(text: str | None, table: Table) -> str | float | None:
    if text is None or table.matches(text):
        return text
    try:
        return float(text)
    except ValueError:
        return text


def imported(flag: str, name: str) -> Any:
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


def check_outputs(arguments: Namespace, source: str | None = None) -> None:
    """Refuse a file that cannot be written now, and not after the work is done."""
    taken = {Path(source).resolve()} if source else set()
    for flag in ("plot", "csv", "replicates", "fits"):
        if (name := getattr(arguments, flag, None)) is None:
            continue
        path = Path(name).resolve()
        if path in taken:
            raise ValueError(
                f"--{flag} would overwrite {name}, which is in use. Choose another name."
            )
        if path.is_dir() or not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
            raise ValueError(f"{name} cannot be written. Name a file in a folder that exists.")
        taken.add(path)
    if getattr(arguments, "plot", None):
        require("matplotlib", "plot", "--plot").use("Agg")
        if Path(arguments.plot).suffix.lower() not in (".png", ".pdf", ".svg", ".jpg", ".eps"):
            raise ValueError(
                f"--plot is {arguments.plot}. End it in .png, .pdf, .svg, .jpg or .eps."
            )


def prepare(arguments: Namespace, model: str) -> tuple[Table, Any, Any]:
    """The table, and its limits as names or numbers."""
    check_outputs(arguments, arguments.file)
    table = open_table(arguments.file, words(model, arguments.lower, arguments.upper), arguments)
    keep_compiled_programs()
    return table, _limit(arguments.lower, table), _limit(arguments.upper, table)


def show(arguments: Namespace, record: dict[str, Any], *texts: str) -> None:
    print(json.dumps(record, indent=2, allow_nan=False) if arguments.json else "\n\n".join(texts))


def save_figure(figure: Any, path: str) -> None:
    from matplotlib import pyplot

    picture = io.BytesIO()
    figure.savefig(picture, format=Path(path).suffix[1:].lower(), dpi=130)
    pyplot.close(figure)
    write_atomically(path, picture.getvalue())
