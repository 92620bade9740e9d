"""Write tables that a spreadsheet cannot mistake for code."""

from itertools import chain
from typing import Any

import pandas as pd

from .._atomic import write_atomically


def inert(text: str) -> str:
    """Text that starts as a formula does gets a leading apostrophe, which keeps it text."""
    return f"'{text}" if text.lstrip()[:1] in ("=", "+", "-", "@") else text


class TextSafeFrame(pd.DataFrame):  # type: ignore[misc]
    """A data frame whose text stays text in a workbook."""

    def to_excel(self, excel_writer: Any, sheet_name: str = "Sheet1", **options: Any) -> None:
        """Write the table to a workbook. No name becomes a formula, a link or an error value.

        Args:
            excel_writer: A path, an open file or a `pandas.ExcelWriter`.
            sheet_name: The sheet to write to.
            **options: As in `pandas.DataFrame.to_excel`.
        """
        if not isinstance(excel_writer, pd.ExcelWriter):
            names = ("engine", "engine_kwargs", "storage_options")
            settings = {name: options.pop(name, None) for name in names}
            with pd.ExcelWriter(excel_writer, **settings) as writer:
                return self.to_excel(writer, sheet_name, **options)
        # Only this table's own text is touched, since the sheet may hold the caller's formulas.
        own = self._texts()
        if excel_writer.engine == "xlsxwriter":

            def write_text(sheet: Any, row: int, column: int, text: str, *style: object) -> object:
                return sheet.write_string(row, column, text, *style) if text in own else None

            if sheet_name not in excel_writer.sheets:
                excel_writer.book.add_worksheet(sheet_name)
            excel_writer.sheets[sheet_name].add_write_handler(str, write_text)
        super().to_excel(excel_writer, sheet_name=sheet_name, **options)
        if excel_writer.engine == "openpyxl":
            for sheet in excel_writer.sheets.values():  # appending may give the sheet another name
                if sheet.title.startswith(sheet_name):
                    for cell in chain.from_iterable(sheet.iter_rows()):
                        if cell.value in own:
                            cell.data_type = "s"

    def _texts(self) -> set[str]:
        """Every piece of text in the cells, the row and column labels, and their names."""
        axes = (self.index, self.columns)
        labels = [axis.get_level_values(k) for axis in axes for k in range(axis.nlevels)]
        values = chain(self.to_numpy(object).flat, *labels, *(axis.names for axis in axes))
        return {value for value in values if isinstance(value, str) and value}


def write_csv(path: str, frame: pd.DataFrame) -> None:
    def cell(value: object) -> object:
        return inert(value) if isinstance(value, str) else value

    safe = pd.DataFrame(frame).astype(object).map(cell).rename(columns=cell)
    write_atomically(path, safe.to_csv(index=False, lineterminator="\n").encode())
