"""A table of coefficients, in which users' text stays text however it is written."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from ..._io.write import TextSafeFrame, inert
from ..._types import Floats
from .summary import plain

_LATEX = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    **{sign: f"{{{sign}}}" for sign in "[]*"},  # after \\ these would start its options
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
}
# An underscore inside a word and brackets that start no link mean nothing, so they stay bare.
_MARKDOWN = re.compile(r"[\\`*<>|&~$]|(?<![^\W_])_|_(?![^\W_])|\](?=[(\[])")


def _latex(text: str) -> str:
    return "".join(_LATEX.get(sign, sign) for sign in plain(text))


def _markdown(text: str) -> str:
    return _MARKDOWN.sub(lambda match: f"\\{match[0]}", plain(text))


class CoefficientTable(TextSafeFrame):
    """A data frame whose `to_latex`, `to_markdown` and `to_csv` escape its text."""

    @property
    def _constructor(self) -> type["CoefficientTable"]:
        return CoefficientTable

    def _escaped(self, escape: Callable[[str], str]) -> pd.DataFrame:
        def cell(value: object) -> object:
            return escape(value) if isinstance(value, str) else value

        frame = pd.DataFrame(self).map(cell).rename(index=cell, columns=cell)
        return frame.rename_axis(index=cell, columns=cell)

    def to_latex(self, buf: object = None, **options: object) -> str | None:
        """Write the table as LaTeX, by default escaped and with four significant digits.

        Args:
            buf: A path or an open file.
            **options: As in `pandas.DataFrame.to_latex`.

        Returns:
            The text, or None if `buf` is given.
        """
        frame = self._escaped(_latex if options.pop("escape", True) else str)
        defaults = {
            "float_format": "%.4g",
            "na_rep": "",
            "index_names": False,
            "multicolumn_format": "c",
        }
        return frame.to_latex(buf, escape=False, **defaults | options)

    def to_markdown(self, buf: object = None, **options: object) -> str | None:
        """Write the table as escaped Markdown, by default with four significant digits.

        Args:
            buf: A path or an open file.
            **options: As in `pandas.DataFrame.to_markdown`.

        Returns:
            The text, or None if `buf` is given.
        """
        frame = self._escaped(_markdown)
        if frame.columns.nlevels > 1:
            frame.columns = [" ".join(map(str, parts)) for parts in frame.columns]
        defaults = {"floatfmt": ".4g", "disable_numparse": [0] * bool(options.get("index", True))}
        return (
            frame.astype(object).where(frame.notna(), None).to_markdown(buf, **defaults | options)
        )

    def to_csv(self, path_or_buf: object = None, **options: object) -> str | None:
        """Write the table as CSV. Text that looks like a formula gets a leading apostrophe.

        Args:
            path_or_buf: A path or an open file.
            **options: As in `pandas.DataFrame.to_csv`.

        Returns:
            The text, or None if `path_or_buf` is given.
        """
        return self._escaped(inert).to_csv(path_or_buf, **options)


def as_ratios(table: CoefficientTable) -> CoefficientTable:
    """Exponentiate the estimates and the ends. Standard errors follow by the delta method."""
    ratios = table.copy()
    with np.errstate(over="ignore"):
        for name in table:
            if name in ("estimate", "naive") or name.endswith(("low", "high")):
                ratios[name] = np.exp(table[name])
            elif name in ("se", "robust_se"):
                ratios[name] = np.exp(table["estimate"]) * table[name]
    return ratios


def interval_table(found: Floats, levels: Floats, X: object) -> pd.DataFrame:
    """Lay out (3, rows, levels) estimates and ends. A single level may be given as a scalar."""
    columns = pd.Index(["estimate", "low", "high"])
    if levels.ndim:
        columns = pd.MultiIndex.from_product([columns, levels.ravel()], names=[None, "q"])
    return pd.DataFrame(
        np.hstack(list(found)), X.index if isinstance(X, pd.DataFrame) else None, columns
    )
