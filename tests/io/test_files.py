"""Files as people save them give the clean file's sample, or a message with the cause."""

import gzip
import json
import re

import numpy as np
import pandas as pd
import pytest
from tables import REGISTRY, TRIAL, assert_same, sample

import jaxdt
from jaxdt._data.formula.to_sample import Source, formula_sample
from jaxdt._io.detect_format import read_table
from jaxdt._io.request import Request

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
    "markdown": "\n".join(f"| {row} |" for row in [HEADER, ",".join(["---"] * 5), *BODY]).replace(
        ",", " | "
    ),
    "fence": f"```csv\n{CLEAN}```\n",
}


@pytest.mark.parametrize("name", SAME)
@pytest.mark.slow
def test_the_same_table(save, name):
    check(read(path := save(SAME[name])))
    frame = jaxdt.read(path).rename(columns=str.lower)  # which has no names to look for
    check(formula_sample("y ~ dose + arm", Source(frame, "low", "high"))[0])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.encode("cp1252"), "read as cp1252"),
        ("".join(f"id,{row}\n" for row in CLEAN.split()) + "#7,1,1,été,0,2", "like data in line 8"),
        (CLEAN.replace(HEADER, HEADER + "\nmm,mg,,mm,mm"), "Line 2 holds units"),
        *(
            (CLEAN + f"1,{na},été,0,2\n", "1 of 7 rows.*line 8")
            for na in ("NA", "", "#N/A", ".", "nan")
        ),
    ],
)
def test_the_same_table_with_a_warning(save, content, message):
    with pytest.warns(jaxdt.DataWarning, match=message):
        found = read(save(content))
    check(found)
    assert re.search(message, " ".join(found.record.warnings.values()))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (HEADER, "no rows of data"),
        ("\n".join(BODY), "no row of column names"),
        (CLEAN.replace("dose", "doses"), "Did you mean 'doses'"),
        (CLEAN.replace("arm", "y "), "fits columns 1, 3"),
        (CLEAN.replace("1.25", "about 1"), "dose is not a number in line 6"),
        ("y,dose,arm,low,high\n?x,x,a,x,x\n1,1,a,0,2\n2,2,b,0,3\n", "not a number in line 2"),
        (CLEAN.replace("2.25", "#DIV/0!"), "y holds the spreadsheet error #DIV/0! in line 3"),
        (CLEAN.replace("1.25", "1,25"), "Line 6 has 6 fields"),
        (CLEAN[:-4], "Line 7 has 4 fields"),
        (CLEAN.replace("hiver", '"hiver', 1), "Line 3"),
        (CLEAN.encode().replace("é".encode(), b"\xe9", 1), "line 2 is in another encoding"),
        ("y;dose;arm;low;high\n1.234;1;a;0;9\n2;2;b;0;9\n", 'decimal=","'),
        (b"PK\x03\x04 broken", "damaged"),
        ('[{"y": 1}]', "JSON"),
        ("<!DOCTYPE html>", "a web page"),
        (b"\xd0\xcf\x11\xe0", "Save it as plain xlsx"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:40], "damaged"),
    ],
)
def test_a_refusal_names_its_cause(save, content, message):
    with pytest.raises(jaxdt.DataError, match=message):
        read(save(content))


@pytest.mark.parametrize("cell", ["2\u00a0100,500", "2'100.5", "2.100,5", "2\u202f100,5"])
def test_grouped_thousands_settle_the_decimal_mark(save, cell):
    assert jaxdt.read(save(f"y;x\n{cell};1\n\u2212{cell};2")).y.tolist() == [2100.5, -2100.5]


def test_options_settle_what_is_ambiguous(save):
    path = save("y;dose\n1.234;ж\n2;б\n".encode("koi8-r"))
    for mark, value in ((",", 1234), (".", 1.234)):
        table = jaxdt.read(path, decimal=mark, encoding="koi8-r")
        assert table.y.tolist() == [value, 2] and table.dose[0] == "ж"


def test_levels_that_differ_by_a_typing_error_are_pointed_out(save):
    with pytest.warns(jaxdt.DataWarning, match="'Hiver' in line 3 and 'hiver'"):
        read(save(CLEAN.replace("hiver", "Hiver", 1)))


@pytest.mark.parametrize("cell", ["#REF!", "#NAME?", "#¡VALOR!", "#NV", "Err:502", "#####"])
def test_a_spreadsheet_error_is_no_level(save, cell):
    path = save(CLEAN.replace("hiver", cell, 1))
    with pytest.raises(jaxdt.DataError, match=r"arm holds the spreadsheet error .* in line 3"):
        read(path)
    with pytest.raises(jaxdt.DataError, match=r"spreadsheet error .* in row 1"):
        jaxdt.fit_formula("y ~ C(arm)", pd.read_csv(path, dtype={"arm": "category"}))


def test_a_dot_is_no_level_and_a_dash_may_be_none(save):
    with pytest.warns(jaxdt.DataWarning, match="arm: 1.*line 8"):
        check(read(save(CLEAN + "1,1,.,0,2\n")))
    with pytest.warns(jaxdt.DataWarning, match="'-' in line 8, which is fitted as a level"):
        read(save(CLEAN + "1,1,-,0,2\n"))
    read(save(CLEAN.replace("été", "+").replace("hiver", "-")))


def test_text_with_a_level_for_each_row_is_pointed_out():
    table = TRIAL[:40].assign(dose=[f"{value:.2f} mg" for value in TRIAL.dose[:40]])
    with pytest.warns(jaxdt.DataWarning, match="fitted as a factor with 3. levels in 40 rows"):
        sample("y ~ dose", pd.concat([table[:34], table[:6]]).reset_index(drop=True))
    with pytest.warns(jaxdt.DataWarning, match="fitted as a factor with 12 levels"):
        sample("y ~ dose", TRIAL.assign(dose=[f"{k % 12}%" for k in range(100)]))


@pytest.mark.parametrize(
    ("one", "other"), [("8140.1", "8140.10"), ("007", "7"), (f"{2**70}", f"{2**70 + 1}")]
)
def test_codes_that_are_one_number_are_two_levels(save, one, other):
    path = save(CLEAN.replace("hiver", one).replace("été", other))
    with pytest.warns(jaxdt.DataWarning, match="fitted as different levels"):
        found, design, _ = formula_sample("y ~ C(arm)", Source(read_table(path, Request())))
    assert found.names == (f"C(arm)[T.{other}]",) and found.X.T.tolist() == [[1, 0, 1, 0, 1, 0]]
    assert design(read_table(save(f"arm\n{other}\n{one}\n", "new.csv"), Request())).tolist() == [
        [1],
        [0],
    ]
    with pytest.raises(jaxdt.DataError, match=r"text=\['arm'\]"):
        sample("y ~ C(arm)", jaxdt.read(path), None, None)
    assert sample("y ~ C(arm)", jaxdt.read(path, text=["arm"]), None, None).names == found.names


def test_a_row_of_units_is_used(save):
    table = (
        TRIAL.assign(L=TRIAL.L / 1000)
        .to_csv(index=False)
        .replace("\n", "\n[mJy],[Jy],[mJy],,\n", 1)
    )
    with pytest.warns(jaxdt.DataWarning, match="holds units"):
        assert_same(sample("y ~ dose", read_table(save(table), Request())), sample("y ~ dose"))


DAYS = pd.Series(pd.to_datetime(["2003-02-01", "1999-12-31", "2000-03-04"]))


@pytest.mark.parametrize(
    "spelling",
    [
        *("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%Y年%m月%d日", "%Y-%m-%dT%H:%M:%S", "%Y-%b-%d"),
        *("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d. %m. %Y", "%d-%m-%Y", "%m/%d/%Y %I:%M:%S %p"),
        *("%d-%b-%Y", "%d %B %Y", "%B %d, %Y", "%d%b%Y", "%d%b%Y:%H:%M:%S", "%a, %d %b %Y"),
        ["1. Februar 2003", "31. Dez. 1999", "4. März 2000"],
        ["1er février 2003", "31 de diciembre de 1999", "March 4th, 2000"],
    ],
)
def test_dates_in_national_spellings(save, spelling):
    cells = DAYS.dt.strftime(spelling) if isinstance(spelling, str) else spelling
    path = save(pd.DataFrame({"k": range(4), "day": [*cells, "NA"]}).to_csv(index=False))
    assert jaxdt.read(path).day.tolist() == [*DAYS, pd.NaT]


def test_codes_and_coordinates_are_no_times(save):
    found = jaxdt.read(save("id,ra,z\n21-34-56,12:30:45.2,1\n45-17-20,03:10:00.0,2\n"))
    assert found.iloc[0].tolist() == ["21-34-56", "12:30:45.2", 1]


def test_times_and_zones(save):
    text = "a,b\n2020-07-01T00:30:00+01:00,1/13/2020 1:05 PM\n2020-01-01 12:00Z,1/1/2020 12:05 am"
    found = jaxdt.read(save(text))
    assert found.a.tolist() == [
        pd.Timestamp("2020-06-30 23:30Z"),
        pd.Timestamp("2020-01-01 12:00Z"),
    ]
    assert found.b.tolist() == [pd.Timestamp("2020-01-13 13:05"), pd.Timestamp("2020-01-01 00:05")]


def test_a_date_on_the_right_is_one_slope_in_days(save):
    path = save(TRIAL.assign(seen=REGISTRY.diagnosis.dt.strftime("%d/%m/%Y")).to_csv(index=False))
    found = sample("y ~ seen", jaxdt.read(path))
    np.testing.assert_array_equal(found.X[:, 0], (REGISTRY.diagnosis - pd.Timestamp(0)).dt.days)


def test_day_against_month_is_settled_by_the_table_or_by_a_flag(save, command):
    text = "y,start,end\n1,01/02/2000,03/02/2000\n2,01/03/2000,04/03/2000\n"
    code, _, err = command("npmle", path := save(text), "end - start")
    assert code == 2 and "line 2" in err and "--date-order dmy or --date-order mdy" in err
    for order, expected in (("dmy", [2, 3]), ("mdy", [60, 91])):
        out = command("npmle", path, "end - start", "--date-order", order, "--json")[1]
        assert json.loads(out)["support"] == expected
    with pytest.warns(jaxdt.DataWarning, match="kept as text"):
        assert jaxdt.read(path).start[0] == "01/02/2000"
    assert jaxdt.read(save(text.replace("04/03", "14/03"))).start[0] == pd.Timestamp("2000-02-01")


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["13/01/2000", "01/13/2000"], "line 3, which has the month first, and others the day"),
        (["13/01/99", "14/01/99"], "no century"),
        (["2000-02-30", "2000-02-01"], "line 2, which is not in the calendar"),
        (["2000-01-01", "2000-01-02", "spring"], "'spring' in line 4, which is not a date"),
        (["2000-01-01 10:00Z", "2000-01-01 10:00"], "no time zone"),
    ],
)
def test_dates_that_cannot_be_read_are_refused(save, command, cells, message):
    path = save("y,day\n" + "".join(f"{k},{cell}\n" for k, cell in enumerate(cells)))
    code, _, err = command("fit", path, "y ~ day")
    assert code == 2 and message in err
