"""Each format keeps its nulls, units and value labels. Archives are unpacked within a limit."""

import bz2
import gzip
import lzma
import struct
import sys
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.table import MaskedColumn, Table
from tables import TRIAL, assert_same, sample

import jaxdt
from jaxdt._io import decompress
from jaxdt._io.detect_format import read_table
from jaxdt._io.request import Request

GAP = np.arange(100) == 2


@pytest.mark.filterwarnings("ignore::astropy.utils.exceptions.AstropyWarning")
@pytest.mark.parametrize(
    ("kind", "options"),
    [
        *(
            (kind, {})
            for kind in ("fits", "votable", "ascii.ipac", "ascii.ecsv", "ascii.mrt", "parquet")
        ),
        ("votable", {"tabledata_format": "binary2"}),
        ("fits", {"serialize_method": "data_mask"}),
    ],
)
def test_astronomers_formats_keep_nulls_and_units(tmp_path, kind, options):
    table = Table.from_pandas(TRIAL)
    table["y"].unit, table["L"], table["R"].unit = u.mJy, table["L"] / 1000 * u.Jy, u.mJy
    table["n"] = MaskedColumn(np.arange(100) % 7, mask=GAP)
    table.write(path := tmp_path / "table", format=kind, **options)
    expected = sample("y ~ dose + arm + n", TRIAL.assign(n=np.arange(100) % 7)[~GAP])
    with pytest.warns(jaxdt.DataWarning, match=r"Dropped 1 of 100 .* row 3\."):
        assert_same(sample("y ~ dose + arm + n", read_table(path, Request())), expected, 1e-9)
    frame = jaxdt.read(path)
    assert frame.attrs == {"units": {"y": "mJy", "L": "Jy", "R": "mJy"}}
    np.testing.assert_array_equal(frame.n.isna(), GAP)
    with pytest.warns(jaxdt.DataWarning, match="y, in mJy, and L, in Jy, so they are converted"):
        assert_same(sample("y ~ dose + arm + n", frame[~GAP]), expected, 1e-9)
    with pytest.warns(jaxdt.DataWarning, match="y in mJy, L in Jy"):
        jaxdt.npmle(frame.y.abs(), frame.L)


def test_fits_nulls_in_every_kind_of_column(tmp_path):
    stored = np.array([1, -32768, 3], "i2")
    columns = [
        fits.Column(name, "I", array=stored, null=-32768)
        for name in ("plain", "scaled", "unsigned")
    ]
    columns += [
        fits.Column("flag", "L", array=[True, True, False]),
        fits.Column("text", "3A", array=["a", " ", "b"]),
        fits.Column("pair", "2I", array=np.c_[stored, stored], null=-32768),
    ]
    fits.BinTableHDU.from_columns(columns).writeto(path := tmp_path / "t.fits")
    for key, value in (("TSCAL2", 0.5), ("TZERO2", 10.0), ("TZERO3", 32768)):
        fits.setval(path, key, value=value, ext=1)
    path.write_bytes(path.read_bytes().replace(b"\x80\x00T", b"\x80\x00\x00"))
    found = jaxdt.read(path)
    assert found.isna().to_numpy().tolist() == [[gap] * 7 for gap in (False, True, False)]
    assert found.iloc[2].tolist() == [3, 11.5, 32771, False, "b", 3, 3]

    columns = [
        fits.Column(name, form, array=[1, -99, 3], null="-99")
        for name, form in (("i", "I4"), ("f", "F4.0"))
    ]
    fits.TableHDU.from_columns(columns).writeto(path, overwrite=True)
    path.write_bytes(path.read_bytes().replace(b"-99.", b" -99").replace(b"   3  3.", b" " * 8))
    assert jaxdt.read(path).isna().to_numpy().tolist() == [[False] * 2, [True] * 2, [True] * 2]


def test_a_votable_that_points_elsewhere_is_refused(tmp_path):
    (path := tmp_path / "t.vot").write_text(
        f'<VOTABLE><STREAM href="{tmp_path.as_uri()}/x"/></VOTABLE>'
    )
    with pytest.raises(jaxdt.DataError, match="only points to its data"):
        jaxdt.read(path)


VIZIER = """\
#
#   VizieR Astronomical Server
#INFO\tvotable-version=1.99+ (14-Oct-2013)\t

#RESOURCE=yCat_1
#Name: I/1
#Table\tI_1_main:
#Name: I/1/main
#Title: Objects
#Column\tName\t(A4)\tName, as "given\t[ucd=meta.id]
#Column\tz\t(F5.3)\t? Redshift\t[ucd=src.redshift]
#Column\tVmag\t(F5.2)\tMagnitude\t[ucd=phot.mag]
Name\tz\tVmag
 \t \tmag
----\t-----\t-----
Q 1 \t0.500\t17.25
Q 2 \t     \t18.00

"""


def test_a_vizier_export(tmp_path):
    (path := tmp_path / "asu.tsv").write_text(VIZIER)
    found = jaxdt.read(path)
    expected = pd.DataFrame({"Name": ["Q 1", "Q 2"], "z": [0.5, np.nan], "Vmag": [17.25, 18]})
    pd.testing.assert_frame_equal(found, expected)
    assert found.attrs == {"units": {"Vmag": "mag"}}
    path.write_text(VIZIER + VIZIER.replace("main", "more").replace("Vmag", "Bmag"))
    assert list(jaxdt.read(path, sheet="I/1/more")) == read_table(path, Request({"Bmag"})).names
    with pytest.raises(jaxdt.DataError, match="'I/1/main', 'I/1/more'"):
        jaxdt.read(path)


def xdr(values, **attributes):
    """An R object, serialised as R does it, with no help from the library that reads it."""
    if isinstance(values, dict):
        kind, items, attributes = 19, list(values.values()), {"names": list(values), **attributes}
    elif isinstance(values[0], str):
        kind, items = 16, [struct.pack(">2i", 0x8009, len(v)) + v.encode() for v in values]
    else:
        kind, items = 14, [each.tobytes() for each in np.asarray(values).astype(">f8")[:, None]]
    flags = kind | 0x100 * ("class_" in attributes) | 0x200 * bool(attributes)
    found = struct.pack(">2i", flags, len(items)) + b"".join(items)
    for key, value in attributes.items():
        name = key.rstrip("_").encode()
        found += struct.pack(">4i", 0x402, 1, 0x8009, len(name)) + name
        found += value if isinstance(value, bytes) else xdr(value)
    return found + struct.pack(">i", 254) * bool(attributes)


def test_the_classes_of_rs_columns(tmp_path):
    def dimensions(*sizes):
        return struct.pack(">4i", 13, 2, *sizes)

    columns = {
        "big": xdr(np.array([5, -(2**63), 2**53 + 1]).view("f8"), class_=["integer64"]),
        "scaled": xdr([1, 2, 3], dim=dimensions(3, 1)),
        "m": xdr([1, 2, 3, 4, 5, 6], dim=dimensions(3, 2)),
        "day": xdr([0, np.nan, 365], class_=["Date"]),
        "time": xdr([0, 60, 3600], class_=["POSIXct", "POSIXt"], tzone=["UTC"]),
        "wait": xdr([1, 2, 3], class_=["difftime"], units=["weeks"]),
        "sex": xdr([2, 1, 2], class_=["haven_labelled"], labels=xdr([1, 2], names=["m", "f"])),
    }
    frame = xdr(columns, class_=["tbl_df", "tbl", "data.frame"], **{"row.names": ["a", "b", "c"]})
    (path := tmp_path / "t.rds").write_bytes(
        b"X\n" + struct.pack(">3i", 2, 0x40000, 0x20300) + frame
    )
    found = jaxdt.read(path)
    assert found.to_dict("list") == {
        "big": [5, None, 2**53 + 1],
        "scaled": [1, 2, 3],
        "m.1": [1, 2, 3],
        "m.2": [4, 5, 6],
        "day": [pd.Timestamp("1970-01-01"), pd.NaT, pd.Timestamp("1971-01-01")],
        "time": [pd.Timestamp(f"1970-01-01 {t}Z") for t in ("00:00", "00:01", "01:00")],
        "wait": [pd.Timedelta(weeks=k) for k in (1, 2, 3)],
        "sex": ["f", "m", "f"],
    }
    assert list(found.sex.cat.categories) == ["m", "f"]


CODED = TRIAL.assign(
    arm=np.where(TRIAL.arm == "new", 1.0, 2.0), age=np.where(GAP, 0.0, np.arange(100))
)
LABELS = {"arm": {1: "new", 2: "control", 3: "unused"}, "age": {50: "refused"}}


@pytest.mark.parametrize("write", [pyreadstat.write_dta, pyreadstat.write_sav])
def test_value_labels(tmp_path, write):
    write(CODED, path := tmp_path / "table", variable_value_labels=LABELS)
    frame = jaxdt.read(path)
    assert frame.arm.tolist() == TRIAL.arm.tolist() and frame.age.tolist() == CODED.age.tolist()
    with pytest.warns(jaxdt.DataWarning, match="50 in row 50 is labelled 'refused'"):
        assert sample("y ~ arm + age", frame).names == ("arm[T.control]", "age")


def test_a_sas_data_set():
    """No Python library writes this format, so the file was made once with ReadStat."""
    found = jaxdt.read(Path(__file__).with_name("three_rows.sas7bdat.gz"))
    assert found.iloc[1].isna().all() and found.dropna().to_dict("list") == {
        "dose": [0, 2.5],
        "arm": ["été", "hiver"],
        "day": [pd.Timestamp("1960-01-01"), pd.Timestamp("1961-01-01")],
    }


def test_stata_labels_that_recur(tmp_path):
    labels = {"g": {1: "other", 2: "other", 3: "main"}, "h": {1: "a", 2: "b", 3: "c"}}
    frame = pd.DataFrame({"g": [1, 2, 3], "h": [3, 2, 1]})
    frame.to_stata(path := tmp_path / "t.dta", write_index=False, value_labels=labels)
    assert jaxdt.read(path).to_dict("list") == {
        "g": ["other", "other", "main"],
        "h": ["c", "b", "a"],
    }


def test_the_missing_values_that_a_user_declared(tmp_path):
    frame, path = pd.DataFrame({"v": [1.0, 99, 3]}), tmp_path / "table"
    pyreadstat.write_sav(frame, path, missing_ranges={"v": [99]})
    assert jaxdt.read(path).v.isna().tolist() == [False, True, False]
    pyreadstat.write_dta(
        pd.DataFrame({"v": [1.0, "a", 3.0]}), path, missing_user_values={"v": ["a"]}
    )
    assert jaxdt.read(path).v.isna().tolist() == [False, True, False]


@pytest.mark.parametrize(
    ("module", "start", "extra"),
    [("pyreadstat", b"$FL2", "spss"), ("astropy.io.ascii", b"# %ECSV", "astro")],
)
def test_a_missing_extra_is_named(tmp_path, monkeypatch, command, module, start, extra):
    monkeypatch.setitem(sys.modules, module, None)
    (path := tmp_path / "table").write_bytes(start)
    code, _, err = command("fit", path, "y ~ x")
    assert code == 2 and f"[{extra}] extra" in err


@pytest.mark.parametrize(
    "start",
    [
        b"PAR1\x15",
        b"ARROW1\0",
        b"SIMPLE  =",
        b"<VOTABLE>",
        b"RDX3\n",
        b"<stata_dta>",
        b"$FL2",
        b"# %ECSV",
        b"HEADER RECORD*******LIB",
        b"\0" * 12 + b"\xc2\xea\x81\x60",
    ],
)
def test_a_damaged_file_is_refused(tmp_path, start):
    (path := tmp_path / "table").write_bytes(start + b"abc" * 50)
    with pytest.raises(jaxdt.DataError, match="cannot be read as"):
        jaxdt.read(path)


def zipped(path, **files):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return path


def test_a_zip_that_holds_one_table(tmp_path):
    text = TRIAL.to_csv(index=False).encode()
    files = {"d/t.csv.gz": gzip.compress(text), "README.txt": "a,b", "__MACOSX/._t": "x", "d/": ""}
    pd.testing.assert_frame_equal(jaxdt.read(zipped(tmp_path / "t.zip", **files)), TRIAL)
    path = zipped(tmp_path / "t.zip", one=text, two="a,b\n1,2")
    assert list(jaxdt.read(path, sheet="two")) == ["a", "b"]
    with pytest.raises(jaxdt.DataError, match=r"'one', 'two'\. Choose"):
        jaxdt.read(path)


ZEROS = pd.DataFrame({"a": np.zeros(500_000)})


@pytest.mark.parametrize(
    "write",
    [
        *(lambda path, m=m: path.write_bytes(m.compress(b"0" * 4_000_000)) for m in (gzip, bz2)),
        lambda path: path.write_bytes(lzma.compress(b"0" * 4_000_000, preset=0)),
        lambda path: zipped(path, table=b"0" * 4_000_000),
        lambda path: zipped(path, **{"[Content_Types].xml": b"0" * 4_000_000}),
        ZEROS.to_parquet,
        ZEROS.to_feather,
    ],
)
def test_what_unpacks_past_the_limit_is_refused_without_being_held(tmp_path, monkeypatch, write):
    write(path := tmp_path / "table")
    monkeypatch.setattr(decompress, "MAX_BYTES", 3_000_000)
    monkeypatch.setattr(decompress, "_SINGLE_PASS_BYTES", 100_000)
    with pytest.raises(jaxdt.DataError):
        jaxdt.read(path)  # which imports what is needed
    tracemalloc.start()
    try:
        with pytest.raises(jaxdt.DataError, match="more than 3,000,000 bytes"):
            jaxdt.read(path)
        assert tracemalloc.get_traced_memory()[1] < 1_500_000
    finally:
        tracemalloc.stop()


def test_what_is_large_but_within_the_limit_is_read_whole(tmp_path, monkeypatch):
    monkeypatch.setattr(decompress, "_SINGLE_PASS_BYTES", 1000)
    TRIAL.to_csv(path := tmp_path / "t.csv.gz", index=False)
    pd.testing.assert_frame_equal(jaxdt.read(path), TRIAL)
    monkeypatch.setattr(decompress, "MAX_CELLS", 400)
    with pytest.raises(jaxdt.DataError, match="more than 400 cells"):
        jaxdt.read(path)
