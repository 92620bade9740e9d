"""The answer does not depend on how the data are held, ordered, measured or stored."""

import warnings

import hypothesis.strategies as st
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest
import rdata
import reference
from astropy.table import Table
from effort import examples
from hypothesis import given
from tables import assert_same, sample

import jaxdt

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::jaxdt.IdentificationWarning")]


SEEDS = st.integers(0, 2**32 - 1)
CONTAINERS = {
    "pandas": lambda t: t,
    "relabelled": lambda t: t.set_axis([f"r{k % 7}" for k in range(len(t))]),
    "nullable": lambda t: t.convert_dtypes(),
    "arrow-backed": lambda t: t.convert_dtypes(dtype_backend="pyarrow"),
    "objects": lambda t: t.astype(object),
    "lists": lambda t: t.to_dict("list"),
    "series": dict,
    "records": lambda t: t.to_records(index=False),
    "polars": pl.from_pandas,
    "lazy": lambda t: pl.from_pandas(t).lazy(),
    "arrow": pa.Table.from_pandas,
    "astropy": Table.from_pandas,
}
SIGNED = ["f8", "f4", "f2", "i8", "i4", "i2", "i1"]
TERMS = ["x", "I(x**2)", "I(x * k)", "log(k)", "g", "C(k)", "g:x", "I(k - x)", "I(x - x.mean())"]


def whole_table(seed):
    """Small whole numbers, which every type holds exactly and whose squares overflow some."""
    rng, (_, y, lower, upper) = np.random.default_rng(seed), reference.sample(100, 1, seed, grain=8)
    columns = {"y": y, "L": lower, "R": upper, "x": rng.integers(-60, 60, 100)}
    table = pd.DataFrame(columns | {"k": rng.choice([1, 2, 100], 100)}).astype(float)
    return table.assign(g=rng.choice(["a", "b é", "c"], 100))


@st.composite
def held_otherwise(draw, table):
    kinds = {name: draw(st.sampled_from(SIGNED)) for name in "yLRx"}
    kinds["k"] = draw(st.sampled_from([*SIGNED, "u1", "u8"]))
    convert = CONTAINERS[draw(st.sampled_from(sorted(CONTAINERS)))]
    return convert(table.astype(kinds)[draw(st.permutations(list(table)))])


@examples(100)
@given(SEEDS, st.sampled_from(TERMS), st.sampled_from(["y", "y - k", "-y / k"]), st.data())
def test_containers_dtypes_and_column_order(seed, term, left, data):
    table, formula = whole_table(seed), f"{left} ~ {term}"
    assert_same(sample(formula, data.draw(held_otherwise(table))), sample(formula, table))


@examples(30)
@given(SEEDS, st.sampled_from(["x + I(x**2)", "g", "C(k)", "log(k) + I(x - x.mean())"]), st.data())
def test_predicting_the_fitted_rows(seed, right, data):
    table = whole_table(seed)
    result = jaxdt.fit_formula(f"y ~ {right}", data.draw(held_otherwise(table)), "L", "R", se=None)
    rows = data.draw(st.lists(st.integers(0, 99), min_size=1, max_size=9))
    new = data.draw(held_otherwise(table.iloc[rows].reset_index(drop=True)))
    np.testing.assert_allclose(result.predict(new), result.predict()[rows], atol=1e-9)


UNITS = st.sampled_from([1, 0.1, 1 / 3, 365.25, 1e-26, 1e12])
ORIGINS = st.sampled_from([0, 0.7, -43.2, 2003.5])


@examples(20)
@given(SEEDS, st.sampled_from([None, 4]), UNITS, UNITS, ORIGINS, ORIGINS)
def test_row_order_shifts_and_units(seed, grain, unit, x_unit, origin, x_origin):
    X, *windows = reference.sample(100, 2, seed, grain)
    order = np.random.default_rng(seed).permutation(100)
    other_x = ((X + x_origin) * x_unit)[order]
    # The same change by other arithmetic, as when the limits come from another source.
    other = [
        ((windows[0] + origin) * unit)[order],
        *((v * unit + origin * unit)[order] for v in windows[1:]),
    ]
    found, expected = jaxdt.fit(other_x, *other, se=None), jaxdt.fit(X, *windows, se=None)
    assert found.loss / unit == pytest.approx(expected.loss, rel=1e-9)
    if grain is None:  # with ties, the least loss is taken on a whole face
        np.testing.assert_allclose(found.params * x_unit / unit, expected.params, atol=1e-7)
    bands = [jaxdt.npmle(*each).bands(n_resamples=5) for each in (other, windows)]
    np.testing.assert_allclose(*bands, atol=1e-6)
    tests = [
        jaxdt.tau_test(x[:, 1], *w, n_resamples=50) for x, w in ((other_x, other), (X, windows))
    ]
    assert tests[0].to_dict() == tests[1].to_dict()


def with_astropy(kind, **options):
    def write(table, path):
        dated = table.assign(day=table.day.dt.strftime("%Y-%m-%d"))
        Table.from_pandas(dated).write(path, format=kind, overwrite=True, **options)

    return write


def in_nanoseconds(table):
    return table.astype({"day": "datetime64[ns]"})  # the only unit that pyreadstat writes rightly


def to_r(table, path):
    dated = table.assign(day=table.day.dt.strftime("%Y-%m-%d"))
    text = {
        name: dated[name].astype(object).where(dated[name].notna(), None)
        for name in ("label", "day")
    }
    rdata.write_rda(path, {"t": dated.assign(**text)})


WRITERS = {
    "csv": lambda t, path: t.to_csv(path, index=False),
    "continental": lambda t, path: t.to_csv(
        path, index=False, sep=";", decimal=",", encoding="utf-16", date_format="%d %b %Y"
    ),
    "tsv.zip": lambda t, path: t.to_csv(
        path, index=False, sep="\t", na_rep="NA", compression="zip"
    ),
    "xlsx": lambda t, path: t.to_excel(path, index=False),
    "parquet": pd.DataFrame.to_parquet,
    "feather": pd.DataFrame.to_feather,
    "dta": lambda t, path: t.to_stata(
        path, write_index=False, version=118, convert_dates={"day": "td"}
    ),
    "sav": lambda t, path: pyreadstat.write_sav(in_nanoseconds(t), path),
    "xpt": lambda t, path: pyreadstat.write_xport(in_nanoseconds(t), path),
    "rda": to_r,
    "fits": with_astropy("fits"),
    "vot": with_astropy("votable"),
    "ecsv": with_astropy("ascii.ecsv"),
    "tbl": with_astropy("ascii.ipac"),
    "mrt": with_astropy("ascii.mrt", formats={"real": "25.16e"}),
}
REALS = st.floats(-1e30, 1e30).filter(lambda v: v == 0 or abs(v) > 1e-30)
LABELS = st.from_regex(r"x[a-z0-9,;'_-]{0,3}( [A-Z])?", fullmatch=True)
DAYS = st.dates(pd.Timestamp("1901-01-01").date(), pd.Timestamp("2100-01-01").date())
FULL_ROW = st.tuples(REALS, st.integers(-(2**31) + 1, 2**31 - 30), LABELS, DAYS)
ROW = st.tuples(*(kind | st.none() for kind in (REALS, st.integers(-99, 99), LABELS, DAYS)))


@pytest.mark.parametrize("kind", WRITERS)
@examples(12)
@given(FULL_ROW, st.lists(ROW, max_size=6))
def test_what_is_written_reads_back_equal(tmp_path_factory, kind, first, others):
    table = pd.DataFrame([first, *others], columns=["real", "whole", "label", "day"])
    table = table.astype({"real": float, "whole": "Int32", "day": "datetime64[s]"})
    table.insert(0, "k", np.arange(len(table)))
    path = tmp_path_factory.getbasetemp() / f"table.{kind}"
    with warnings.catch_warnings(action="ignore"):
        WRITERS[kind](table, path)
    found = jaxdt.read(path)
    assert list(found) == list(table)
    for name in ("k", "real", "whole"):  # a spreadsheet keeps sixteen digits
        np.testing.assert_allclose(found[name].astype(float), table[name].astype(float), rtol=2e-15)
    for name in ("label", "day"):
        assert found[name].dropna().to_dict() == table[name].dropna().to_dict()
