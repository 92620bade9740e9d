"""`read` keeps local days, booleans and long integers, and leaves the process as it was."""

import sys
import warnings
import zipfile
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import rdata
import xlsxwriter
from astropy.io import fits
from astropy.table import Table
from pyarrow import feather, parquet
from tables import TRIAL, assert_same, sample

import jaxdt


def as_text(frame):
    dates = frame.select_dtypes("datetimetz")
    return frame.assign(**{name: column.astype(str) for name, column in dates.items()})


def with_astropy(kind, **options):
    return lambda frame, path: Table.from_pandas(as_text(frame)).write(path, format=kind, **options)


def in_arrow(frame):
    """As a program other than pandas writes it, with no note of pandas' types."""
    return pa.Table.from_pandas(frame).replace_schema_metadata()


WRITERS = {
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    # A workbook has no time zones, and holds an integer of over 15 digits only as text.
    "xlsx": lambda frame, path: frame.astype("string").to_excel(path, index=False),
    "parquet": lambda frame, path: parquet.write_table(in_arrow(frame), path),
    "feather": lambda frame, path: feather.write_feather(in_arrow(frame), path),
    "fits": with_astropy("fits"),
    "vot": with_astropy("votable", tabledata_format="binary2"),
    "ecsv": with_astropy("ascii.ecsv"),
    "tbl": with_astropy("ascii.ipac"),
    "mrt": with_astropy("ascii.mrt"),
    "dta": lambda frame, path: as_text(frame).to_stata(path, write_index=False),
    "rda": lambda frame, path: rdata.write_rda(path, {"t": frame}),
}


@pytest.fixture
def through(tmp_path):
    def write_and_read(kind, frame):
        with warnings.catch_warnings(action="ignore"):
            WRITERS[kind](frame, path := tmp_path / f"table.{kind}")
        return jaxdt.read(path)

    return write_and_read


def stays(zone):
    """Stays that start at midnight, on both sides of every zone's change of clocks."""
    start = pd.date_range("2021-03-01", periods=100, freq="3D")
    end = start + pd.to_timedelta(1 + np.arange(100) % 30, "D")
    return pd.DataFrame({"start": start.tz_localize(zone), "stop": end.tz_localize(zone)})


@pytest.mark.parametrize(
    ("kind", "zone"),
    [
        *((kind, "Europe/Berlin") for kind in WRITERS if kind != "rda"),
        *(("csv", zone) for zone in ("Asia/Kolkata", "America/St_Johns", "Pacific/Auckland")),
    ],
)
@pytest.mark.slow
def test_dates_keep_their_local_day_and_their_differences(through, kind, zone):
    frame = stays(zone)
    found = through(kind, frame)
    for name in frame:
        assert found[name].dt.date.tolist() == frame[name].dt.date.tolist()
        assert found[name].tolist() == frame[name].tolist()
    model = "stop - start ~ C(start.dt.month)"
    options = {"lower": "2021-03-02", "upper": "2022-02-01", "where": "start != '2021-04-03'"}
    expected = sample(model, frame, **options)
    assert len(expected.y) == 99
    assert_same(sample(model, found, **options), expected)


def test_text_and_objects_with_offsets_are_read_as_a_file_is():
    frame = stays("America/New_York")
    text = as_text(frame)
    objects = text.map(pd.Timestamp)  # each with a fixed offset of its own
    for table in (text, objects, objects.to_dict("list")):
        found, expected = (
            sample("stop - start ~ I(start.dt.day)", t, None, None) for t in (table, frame)
        )
        assert_same(found, expected)


def test_offsets_of_several_countries_keep_the_local_day_with_a_warning(through):
    days = pd.date_range("2021-01-01", periods=100)
    table = TRIAL.assign(day=days.astype(str) + np.resize(["T00:30+09:00", "T23:30-08:00"], 100))
    with pytest.warns(jaxdt.DataWarning, match="fit no single time zone"):
        assert through("csv", table).day.dt.day.tolist() == days.day.tolist()
    with pytest.warns(jaxdt.DataWarning, match=r"to_datetime\(column, utc=True\)"):
        assert sample("y ~ I(day.dt.day)", table).X[:, 0].tolist() == days.day.tolist()
    elapsed = sample("y ~ day", table.assign(day=pd.to_datetime(table.day, utc=True))).X[:, 0]
    assert elapsed[1] - elapsed[0] == pytest.approx((24 + 23 + 17) / 24)


@pytest.mark.filterwarnings("ignore::jaxdt.DataWarning")
@pytest.mark.parametrize("unknown", ["0001-01-01T00:00+01:00", "9999-12-31T23:59-05:00"])
def test_a_date_at_the_end_of_the_calendar_can_be_declared_missing(tmp_path, unknown):
    days = ["2021-01-01T00:00+01:00", "2021-07-01T00:00+02:00", unknown]
    pd.DataFrame({"day": days, "k": 1}).to_csv(path := tmp_path / "t.csv", index=False)
    assert str(jaxdt.read(path).day[2])[:10] == unknown[:10]
    assert jaxdt.read(path, missing=unknown).day.tolist() == [*map(pd.Timestamp, days[:2]), pd.NaT]


@pytest.mark.parametrize("kind", ["csv", "xlsx", "parquet", "feather", "vot", "ecsv", "rda"])
def test_booleans(through, kind):
    columns = {"k": [1, 2, 3], "full": [True, False, True], "gap": pd.array([False, None, True])}
    found = through(kind, pd.DataFrame(columns))
    assert found.full.dtype == bool and found.full.tolist() == [True, False, True]
    assert found.gap.dtype == "boolean" and found.gap.tolist() == [False, pd.NA, True]


def test_only_true_and_false_are_booleans(tmp_path):
    (path := tmp_path / "t.csv").write_text("a,b,c\nTRUE,true,T\nfalse,maybe,F\n")
    assert jaxdt.read(path).to_dict("list") == {
        "a": [True, False],
        "b": ["true", "maybe"],
        "c": ["T", "F"],
    }
    assert jaxdt.read(path, text="a").a.tolist() == ["TRUE", "false"]


@pytest.mark.parametrize(
    ("kind", "dtype", "first"),
    [
        *((kind, "Int64", 10**18 + 1) for kind in WRITERS if kind not in ("dta", "rda")),
        *((kind, "UInt64", 2**64 - 3) for kind in ("csv", "parquet", "feather", "ecsv")),
        ("csv", "Int64", -(2**63)),
    ],
)
def test_long_integers_beside_a_null(through, kind, dtype, first):
    ids = pd.Series([first, 0, first + 1], dtype=dtype).mask([False, True, False])
    found = through(kind, pd.DataFrame({"k": [1, 2, 3], "id": ids}))
    assert found.id.tolist() == [first, pd.NA, first + 1]


def test_long_integers_as_decimals_and_as_missing_value_codes(tmp_path):
    ids = [Decimal(10**18 + 1), None, Decimal(10**18 + 2)]
    parquet.write_table(pa.table({"id": ids}), path := tmp_path / "t.parquet")
    assert jaxdt.read(path).id.tolist() == [10**18 + 1, pd.NA, 10**18 + 2]
    assert jaxdt.read(path, missing=10**18 + 1).id.tolist() == [pd.NA, pd.NA, 10**18 + 2]


@pytest.mark.parametrize("kind", ["csv", "parquet", "fits"])
@pytest.mark.slow
def test_reading_in_threads_leaves_the_warning_filters_alone(through, tmp_path, kind):
    expected, before, interval = through(kind, TRIAL), [*warnings.filters], sys.getswitchinterval()
    sys.setswitchinterval(1e-5)  # so that the threads do overlap
    try:
        with ThreadPoolExecutor(4) as pool:
            frames = list(pool.map(jaxdt.read, [tmp_path / f"table.{kind}"] * 32))
    finally:
        sys.setswitchinterval(interval)
    assert warnings.filters == before and all(map(expected.equals, frames))


@pytest.mark.filterwarnings("error")
def test_harmless_features_draw_no_warning_from_a_library(tmp_path):
    with xlsxwriter.Workbook(path := tmp_path / "bars.xlsx") as book:
        sheet = book.add_worksheet()
        for k, row in enumerate([("a", "b"), (1, 2), (3, 4)]):
            sheet.write_row(k, 0, row)
        sheet.conditional_format("A2:A3", {"type": "data_bar", "data_bar_2010": True})
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(tmp_path / "unstyled.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b"cellStyles", b"ignored"))
    columns = [fits.Column("a", "J", "furlongs", array=[1, 3]), fits.Column("b", "J", array=[2, 4])]
    fits.BinTableHDU.from_columns(columns).writeto(tmp_path / "units.fits")
    for path in tmp_path.iterdir():
        assert jaxdt.read(path).to_dict("list") == {"a": [1, 3], "b": [2, 4]}


def votable(path, data, prologue=""):
    fields = '<FIELD name="y" datatype="double"/>'
    table = f"<RESOURCE><TABLE>{fields}<DATA>{data}</DATA></TABLE></RESOURCE>"
    path.write_text(f'<?xml version="1.0"?>{prologue}<VOTABLE version="1.3">{table}</VOTABLE>')
    return path


@pytest.mark.parametrize("form", ["FITS", "BINARY", "BINARY2", "PARQUET"])
@pytest.mark.parametrize(
    ("stream", "prologue"),
    [
        ('<STREAM rights="a>b" href="{}"/>', ""),
        ("<STREAM" + " " * 3000 + "href = '{}'/>", ""),
        ('<v:STREAM xmlns:v="v" href="{}"/>', ""),
        ("&data;", "<!DOCTYPE VOTABLE [<!ENTITY data '&#60;STREAM href=\"{}\"/>'>]>"),
    ],
    ids=["attribute", "spaces", "namespace", "entity"],
)
def test_a_link_in_a_votable_is_never_followed(tmp_path, form, stream, prologue):
    Table({"y": [1.0, 2.0]}).write(other := tmp_path / "other.fits")
    data = f"<{form}>{stream.format(other.as_uri())}</{form}>"
    with pytest.raises(jaxdt.DataError, match="only points to its data"):
        jaxdt.read(votable(tmp_path / "t.vot", data, prologue.format(other.as_uri())))


def test_a_link_in_a_comment_does_not_stop_a_votable_from_being_read(tmp_path):
    data = '<!-- <STREAM href="old.fits"/> --><TABLEDATA><TR><TD>1.5</TD></TR></TABLEDATA>'
    assert jaxdt.read(votable(tmp_path / "t.vot", data)).y.tolist() == [1.5]
