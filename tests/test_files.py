"""Files as people save them give the clean file's sample, or a message with the cause."""

import gzip
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest
import rdata
from astropy.table import Table

import jaxdt
from jaxdt._files.read import read_table
from jaxdt._files.request import Request
from jaxdt._input.formula import Source, formula_sample

CLEAN = """\
y,dose,arm,low,high
1.5,0.25,été,-inf,4
2.25,1.5,hiver,0.5,inf
-0.75,2,été,-1,3.5
3,0.5,hiver,2.5,3
0.5,1.25,été,0,2
1,3.5,hiver,-2,8
"""
HEADER, *BODY = CLEAN.splitlines()


def read(path, **settings):
    table = read_table(path, Request({"y", "dose", "arm", "low", "high"}, **settings))
    return formula_sample("y ~ dose + arm", Source(table, "low", "high"))[0]


@pytest.fixture
def save(tmp_path):
    def write(content, name="table.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


def check(found):
    assert found.names == ("dose", "arm[T.été]")
    np.testing.assert_array_equal(found.y, [1.5, 2.25, -0.75, 3, 0.5, 1])
    np.testing.assert_array_equal(found.X.T, [[0.25, 1.5, 2, 0.5, 1.25, 3.5], [1, 0, 1, 0, 1, 0]])
    np.testing.assert_array_equal(found.lower, [-np.inf, 0.5, -1, 2.5, 0, -2])
    np.testing.assert_array_equal(found.upper, [4, np.inf, 3.5, 3, 2, 8])


SAME = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-le"),
    "old mac": CLEAN.replace("\n", "\r"),
    "gzip": gzip.compress(CLEAN.encode()),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": "\n".join(
        '"' + row.replace(",", '","').replace(".", ",") + '"' for row in CLEAN.split()
    ),
    "excel hint": "sep=|\n" + CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",", "    "),
    "padded": CLEAN.replace(",", " , "),
    "header in a comment": "# y against dose by arm, with low and high\n# "
    + CLEAN.replace(",", " "),
    "title": "Trial of dose, by arm\nRows,6\n\n" + CLEAN,
    "comments": f"# made today\n{HEADER}\n# first\n" + "\n\n".join(BODY) + "\n,,,,\n",
    "header case": CLEAN.replace(HEADER, "Y , DOSE,Arm,LOW,High "),
    "trailing commas": CLEAN.replace("\n", ",\n"),
    "r row names": "\n".join([HEADER, *(f'"{k}",{row}' for k, row in enumerate(BODY))]).replace(
        ",", " "
    ),
    "spellings": CLEAN.replace("-inf", "−∞").replace("inf", "Infinity").replace("2.25", "2.25D0"),
    "decomposed accent": CLEAN.replace("été", "e\u0301te\u0301", 1),
    "fence": f"```csv\n{CLEAN}```\n",
}


@pytest.mark.parametrize("name", SAME)
def test_the_same_table(save, name):
    check(read(save(SAME[name])))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.encode("cp1252"), "read as cp1252"),
        (CLEAN.replace(HEADER, HEADER + "\nmm,mg,,mm,mm"), "Line 2 holds units"),
        *(
            (CLEAN + f"1,{na},été,0,2\n", "1 of 7 rows.*line 8")
            for na in ("NA", "", "#N/A", ".", "nan")
        ),
    ],
)
def test_the_same_table_with_a_warning(save, content, message):
    with pytest.warns(jaxdt.DataWarning, match=message):
        check(read(save(content)))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (HEADER, "no rows of data"),
        ("\n".join(BODY), "no row of column names"),
        (CLEAN.replace("dose", "doses"), "Did you mean 'doses'"),
        (CLEAN.replace("arm", "y "), "fits columns 1, 3"),
        (CLEAN.replace("1.25", "about 1"), "dose is not a number in line 6"),
        (CLEAN.replace("2.25", "#DIV/0!"), "y holds the spreadsheet error #DIV/0! in line 3"),
        (CLEAN.replace("1.25", "1,25"), "Line 6 has 6 fields"),
        (CLEAN[:-4], "Line 7 has 4 fields"),
        (CLEAN.replace("hiver", '"hiver', 1), "Line 3"),
        (CLEAN.encode().replace("é".encode(), b"\xe9", 1), "line 2 is in another encoding"),
        ("y;dose;arm;low;high\n1.234;1;a;0;9\n2;2;b;0;9\n", 'decimal=","'),
        (b"PK\x03\x04 broken", "damaged"),
        (b"\xd0\xcf\x11\xe0", "Save it as plain xlsx"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:40], "damaged"),
    ],
)
def test_a_refusal_names_its_cause(save, content, message):
    with pytest.raises(jaxdt.DataError, match=message):
        read(save(content))


def test_options_settle_what_is_ambiguous(save):
    path = save("y;dose\n1.234;ж\n2;б\n".encode("koi8-r"))
    for mark, value in ((",", 1234), (".", 1.234)):
        table = read_table(path, Request({"y"}, decimal=mark, encoding="koi8-r"))
        assert table.column("y").tolist() == [value, 2] and table.column("dose").iloc[0] == "ж"


def test_levels_that_differ_by_a_slip_are_pointed_out(save):
    with pytest.warns(jaxdt.DataWarning, match="'Hiver' in line 3 and 'hiver'"):
        read(save(CLEAN.replace("hiver", "Hiver", 1)))


@pytest.mark.parametrize("kind", ["xlsx", "parquet", "fits", "rda", "rds"])
def test_binary_formats(save, tmp_path, kind):
    frame, path = pd.read_csv(save(CLEAN)), tmp_path / f"table.{kind}"
    frame["arm"] = frame["arm"].astype(object)
    with warnings.catch_warnings(action="ignore"):
        if kind == "xlsx":
            with pd.ExcelWriter(path) as book:
                pd.DataFrame({"notes": ["none"]}).to_excel(book, sheet_name="About")
                frame.to_excel(book, sheet_name="Data", startrow=2, startcol=1, index=False)
        elif kind == "parquet":
            frame.set_index("dose").to_parquet(path)
        elif kind == "fits":
            Table.from_pandas(frame.assign(arm=frame.arm.str.encode("utf-8"))).write(path)
        elif kind == "rda":
            rdata.write_rda(path, {"trial": frame})
        else:
            rdata.write_rds(path, frame)
    check(read(path))


def test_workbooks_that_need_a_decision(tmp_path):
    book = openpyxl.Workbook()
    for sheet in (book.active, book.create_sheet("Copy")):
        for row in CLEAN.split():
            sheet.append(row.split(","))
    book["Copy"]["E3"] = "=A3+1"
    book.save(path := tmp_path / "two.xlsx")
    with pytest.raises(jaxdt.DataError, match=r"'Sheet', 'Copy'\. Choose one with sheet="):
        read(path)
    check(read(path, sheet="Sheet"))
    with pytest.raises(
        jaxdt.DataError, match="high has formulas that were never calculated, in row 3"
    ):
        read(path, sheet="Copy")
