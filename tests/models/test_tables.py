"""Tables for a paper: the summary's numbers, with users' text kept as text."""

import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
from markdown_it import MarkdownIt
from tables import LOWER, TRIAL, UPPER, X, Y

import jaxdt

NAMES = ["=a|b_c & 5% $x$ \\input{y}", "[t](u) <b>*1e3*</b> _v_ `w`"]


@pytest.fixture(scope="module")
def result():
    return jaxdt.fit(pd.DataFrame(X, columns=NAMES), Y, LOWER, UPPER, n_resamples=60, naive=True)


def test_the_table_holds_the_results_own_numbers(result):
    table = result.table(0.1, "percentile")
    assert list(table) == ["estimate", "se", "z", "pvalue", "low", "high", "naive"]
    ends = result.conf_int(0.1, "percentile").to_numpy().T
    expected = [
        result.params,
        result.bse,
        result.tvalues,
        result.pvalues,
        *ends,
        result.naive.params,
    ]
    np.testing.assert_array_equal(table.T, expected)
    assert list(table.index) == NAMES
    assert list(jaxdt.fit(X, Y, LOWER, UPPER, se=None).table()) == ["estimate"]


def rendered_cells(markdown):
    tokens = MarkdownIt().enable("table").parse(markdown)
    parts = [token.children for token in tokens if token.type == "inline"]
    assert {part.type for children in parts for part in children} <= {"text"}
    return ["".join(part.content for part in children) for children in parts]


def test_text_stays_text(result):
    for table in (result.table()[["estimate"]].round(2), jaxdt.compare({NAMES[0]: result}, "se")):
        cells = rendered_cells(table.to_markdown())
        assert len(cells) == 6 and cells[2::2] == NAMES
        latex = table.to_latex()
        assert r"=a\textbar{}b\_c \& 5\% \$x\$ \textbackslash{}input\{y\} & " in latex
        assert r"{[}t{]}(u) \textless{}b\textgreater{}{*}1e3" in latex and r"\input" not in latex
        assert f"\n'{NAMES[0]}," in table.to_csv() and "\n=" not in table.to_csv()
    np.testing.assert_allclose(
        pd.read_csv(io.StringIO(result.table().to_csv())).low, result.table().low
    )


@pytest.mark.parametrize("engine", ["openpyxl", "xlsxwriter"])
def test_names_stay_text_in_a_workbook(result, tmp_path, engine):
    labels = ["=1+1", "{=A1}", "#N/A", "mailto:arm"]
    tables = result.table(), jaxdt.compare(dict.fromkeys(labels, result))
    for table, names in zip(tables, (NAMES, NAMES + labels), strict=True):
        table.to_excel(path := tmp_path / "out.xlsx", engine=engine)
        cells = [cell for row in openpyxl.load_workbook(path).active for cell in row]
        assert {cell.value for cell in cells if cell.data_type == "s"} >= set(names)
        assert result.params.iloc[0] in [pytest.approx(cell.value) for cell in cells if cell.value]
        assert not any(cell.hyperlink for cell in cells)


@pytest.mark.parametrize("engine", ["openpyxl", "xlsxwriter"])
def test_the_callers_own_formulas_stay_formulas(result, tmp_path, engine):
    with pd.ExcelWriter(path := tmp_path / "out.xlsx", engine=engine) as writer:
        pd.DataFrame({"=B3*2": []}).to_excel(writer, sheet_name="Fit", index=False)
        result.table().to_excel(writer, sheet_name="Fit", startrow=1)
    sheet = openpyxl.load_workbook(path)["Fit"]
    assert (sheet["A1"].data_type, sheet["A3"].data_type, sheet["A3"].value) == ("f", "s", NAMES[0])


def test_fits_side_by_side(result):
    one = jaxdt.fit(pd.Series(X[:, 1], name=NAMES[1]), Y, LOWER, UPPER, se=None)
    table = jaxdt.compare({"one": one, "both": result, "truth": {NAMES[0]: 0}}, alpha=0.1)
    assert list(table.index) == NAMES[::-1] and list(table["one"]) == ["estimate"]
    np.testing.assert_array_equal(table["both"].loc[NAMES, ["low", "high"]], result.conf_int(0.1))
    np.testing.assert_array_equal(table["truth", "estimate"], [np.nan, 0])
    assert "nan" not in (table.to_markdown() + table.to_latex()).lower()
    assert jaxdt.compare(result)["naive", "estimate"].equals(result.naive.params)
    assert list(jaxdt.compare([one, one])) == [("(1)", "estimate"), ("(2)", "estimate")]
    with pytest.raises(ValueError, match="Choose among estimate"):
        jaxdt.compare(result, ["bse"])


@pytest.mark.parametrize("ending", ["tex", "md", "csv"])
def test_the_command_writes_the_table(command, tmp_path, ending):
    TRIAL.to_parquet(source := tmp_path / "trial.parquet")
    outputs = "--table", tmp_path / f"out.{ending}", "--forest", tmp_path / "forest.svg"
    code, *_ = command(
        "fit", source, "y ~ arm + dose", "--lower", "L", "--se", "sandwich", *outputs
    )
    table = jaxdt.fit_formula("y ~ arm + dose", TRIAL, "L", se="sandwich").table()
    expected = {"tex": table.to_latex, "md": table.to_markdown, "csv": table.to_csv}[ending]()
    assert code == 0 and outputs[1].read_text().strip() == expected.strip()
    assert "dose" in outputs[3].read_text()
    assert command("fit", source, "y ~ dose", "--table", tmp_path / "out.doc")[0] == 2


def test_readers_get_plain_names_of_levels_and_no_powers_of_ten_in_pvalues():
    table = pd.DataFrame({"y": Y, "dose": X[:, 1], "cohort": 1920 + 20 * X[:, 0].astype(int)})
    formula = "y ~ dose * C(cohort, contr.treatment(1940))"
    found = jaxdt.fit_formula(formula, table, LOWER, UPPER, se="sandwich")
    assert found.params.index[1] == "C(cohort, contr.treatment(1940))[T.1920]"
    assert found.table().index.equals(found.params.index)
    latex = found.table().assign(pvalue=9.544e-06).to_latex()
    for text in (found.summary(), latex, found.table().to_markdown()):
        assert "cohort: 1920" in text and "[T." not in text
    assert "$<$0.0001" in latex and "e-0" not in latex
