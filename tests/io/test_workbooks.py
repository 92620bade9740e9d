"""Workbooks: which sheet is the table, and formulas that have no value."""

import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlsxwriter
from tables import TRIAL, assert_same, sample

import jaxdt
from jaxdt._io.detect_format import read_table
from jaxdt._io.request import Request


def read(path, **settings):
    return sample(
        "y ~ dose + arm", read_table(path, Request({"y", "dose", "arm", "L", "R"}, **settings))
    )


def workbook(path, **sheets):
    with pd.ExcelWriter(path, engine="openpyxl") as book:
        for title, frame in sheets.items():
            frame.to_excel(book, sheet_name=title, startrow=2, startcol=1, index=False)
            book.sheets[title]["A1"] = "Trial of 2024"
            book.sheets[title].sheet_state = "hidden" if title == "Old" else "visible"
    return path


def test_the_table_is_found_beside_a_sheet_of_notes(tmp_path):
    path = workbook(tmp_path / "t.xlsx", About=pd.DataFrame({"notes": ["none"]}), Data=TRIAL)
    assert_same(read(path), sample("y ~ dose + arm"))
    pd.testing.assert_frame_equal(jaxdt.read(path)[list(TRIAL)], TRIAL)


def test_two_tables_need_a_decision(tmp_path):
    path = workbook(tmp_path / "t.xlsx", One=TRIAL, Two=TRIAL[:50])
    with pytest.raises(jaxdt.DataError, match=r"'One', 'Two'\. Choose one with sheet="):
        read(path)
    assert len(read(path, sheet="Two").y) == 50


def test_a_hidden_sheet_is_read_only_when_it_is_named(tmp_path):
    path = workbook(tmp_path / "t.xlsx", New=TRIAL[:50].drop(columns="R"), Old=TRIAL)
    with pytest.raises(jaxdt.DataError, match="no column 'R'"):
        read(path)
    assert len(jaxdt.read(path)) == 50 and len(read(path, sheet="Old").y) == 100
    workbook(path, About=pd.DataFrame({"notes": ["none"]}), Old=TRIAL)
    with pytest.raises(jaxdt.DataError, match=r"hidden one \('Old'\)"):
        read(path)


def with_formulas(path, write):
    """The lower limit is a formula, written as XlsxWriter writes one."""
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet()
        for k, name in enumerate(TRIAL):
            sheet.write_column(0, k, [name, *TRIAL[name]])
        write(sheet)
    return path


@pytest.mark.parametrize(
    "write",
    [
        lambda sheet: [sheet.write_formula(k, 1, f"=A{k + 1}-1") for k in range(1, 101)],
        lambda sheet: sheet.write_formula("B2", "=A2-1"),
        lambda sheet: sheet.write_array_formula("B2:B101", "{=A2:A101-1}"),
        lambda sheet: sheet.write_formula("E2", '=LOWER("NEW")'),
    ],
)
def test_a_formula_stored_as_zero_is_refused(tmp_path, write):
    with pytest.raises(jaxdt.DataError, match=r"formulas that were never calculated, in rows? 2"):
        read(with_formulas(tmp_path / "t.xlsx", write))


def test_a_formula_with_no_value_is_refused(tmp_path):
    book = openpyxl.load_workbook(path := workbook(tmp_path / "t.xlsx", Data=TRIAL))
    book["Data"]["D5"] = "=B5+1"
    book.save(path)
    with pytest.raises(
        jaxdt.DataError, match="R has formulas that were never calculated, in row 5"
    ):
        read(path)


def test_formulas_that_have_their_values_are_read(tmp_path):
    values = np.arange(100) % 3

    def write(sheet):
        for k, value in enumerate(values, 1):
            sheet.write_formula(k, 3, f"=MOD({k - 1},3)", value=value)

    np.testing.assert_array_equal(read(with_formulas(tmp_path / "t.xlsx", write)).X[:, 0], values)


def test_dates_and_durations(tmp_path):
    rows = [(datetime.datetime(2003, 2, k, 6), datetime.timedelta(hours=9 * k)) for k in (1, 4)]
    book = openpyxl.Workbook()
    for row in [("day", "wait"), *rows]:
        book.active.append(row)
    book.save(path := tmp_path / "t.xlsx")
    assert list(jaxdt.read(path).itertuples(index=False)) == rows
