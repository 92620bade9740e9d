"""A table of coefficients, in which users' text stays text however it is written."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from ..._io.write import TextSafeFrame, inert
from ..._types import Floats
from .summary import plain
from .term_names import readable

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
    "×": r"$\times$",
}
# An underscore inside a word and brackets that start no link mean nothing, so they stay bare.
_MARKDOWN = re.compile(r"[\\`*<>|&~$]|(?<![^\W_])_|_(?![^\W_])|\](?=[(\[])")


def _latex(text: str) -> str:
    return "".join(_LATEX.get(sign, sign) for sign in plain(text))


def _number(value: float) -> str:
    """Four significant digits, or more for a figure such as an AIC, whose differences count."""
    return format(value, ".1f" if 1e3 <= abs(value) < 1e9 else ".4g")


def _latex_number(value: float) -> str:
    digits, _, power = _number(value).partition("e")
    if np.isinf(value):
        return f"${digits.replace('inf', '')}\\infty$"
    return f"${digits} \\times 10^{{{int(power)}}}$" if power else digits


def _latex_pvalue(value: float) -> str:
    return "$<$0.0001" if value < 1e-4 else _latex_number(value)


def _markdown(text: str) -> str:
    return _MARKDOWN.sub(lambda match: f"\\{match[0]}", plain(text))


class CoefficientTable(TextSafeFrame):
    """A data frame whose `to_latex`, `to_markdown` and `to_csv` escape its text.

    The first two are for readers, and so name a factor's level as ``kind: School``.
    """

    @property
    def _constructor(self) -> type["CoefficientTable"]:
        return CoefficientTable

    def _for_readers(self) -> "CoefficientTable":
        if "term" not in self.index.names:
            return self
        return self.rename(index=lambda v: readable(v) if isinstance(v, str) else v, level="term")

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
        frame = self._for_readers()._escaped(_latex if options.pop("escape", True) else str)
        defaults: dict[str, object] = {
            "float_format": _latex_number,
            "na_rep": "",
            "index_names": False,
            "multicolumn_format": "c",
        }
        if "float_format" not in options:
            tests = [name for name in frame.columns if np.ravel(name)[-1] == "pvalue"]
            defaults["formatters"] = dict.fromkeys(tests, _latex_pvalue)
        return frame.to_latex(buf, escape=False, **defaults | options)

    def to_markdown(self, buf: object = None, **options: object) -> str | None:
        """Write the table as escaped Markdown, by default with four significant digits.

        Args:
            buf: A path or an open file.
            **options: As in `pandas.DataFrame.to_markdown`.

        Returns:
            The text, or None if `buf` is given.
        """
        frame = self._for_readers()._escaped(_markdown)
        if frame.columns.nlevels > 1:
            frame.columns = [" ".join(map(str, parts)) for parts in frame.columns]
        index, cells = (
            bool(options.get("index", True)),
            frame.astype(object).where(frame.notna(), None),
        )
        defaults: dict[str, object] = {"disable_numparse": [0] * index}
        if "floatfmt" not in options:
            cells = frame.map(
                lambda v: "" if pd.isna(v) else _number(v) if isinstance(v, float) else v
            )
            numeric = [False] * index + [dtype.kind in "iuf" for dtype in frame.dtypes]
            sides = ["right" if each else "left" for each in numeric]
            defaults = {"disable_numparse": True, "colalign": sides if len(frame) else None}
        return cells.to_markdown(buf, **defaults | options)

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
