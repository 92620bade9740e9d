"""The table of a simulation study."""

from typing import ClassVar

import pandas as pd

from .._interrupts import heeds_ctrl_c


class StudyResult(pd.DataFrame):  # type: ignore[misc]
    """What `study` returns: a data frame with a row for each cell, estimator and coefficient.

    Attributes:
        fits: The whole study's fits, with a row for each data set too.
    """

    _metadata: ClassVar[list[str]] = ["fits"]

    @property
    def _constructor(self) -> type["StudyResult"]:
        return StudyResult

    def _for_print(self) -> dict[str, object]:
        return {"index": any(name is not None for name in self.index.names)}

    @heeds_ctrl_c
    def to_markdown(self, buf: object = None, **options: object) -> str | None:
        """As in pandas, but by default with four decimals and no row numbers."""
        return super().to_markdown(buf, **self._for_print() | {"floatfmt": ".4f"} | options)

    @heeds_ctrl_c
    def to_latex(self, buf: object = None, **options: object) -> str | None:
        """As in pandas, but by default escaped, with four decimals and no row numbers."""
        defaults = self._for_print() | {"escape": True, "float_format": "%.4f"}
        return super().to_latex(buf, **defaults | options)
