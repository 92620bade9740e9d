"""The text reader gives the right table or a `DataError`, whatever it is given."""

import csv
import io
import sys
import warnings
from contextlib import suppress

import hypothesis.strategies as st
import pandas as pd
import pytest
from effort import examples
from hypothesis import given

import jaxdt

NAMES = st.from_regex(r"[A-Zé][a-z_]{0,3}[xyz]( [a-z]{2})?", fullmatch=True)
NUMBERS = st.one_of(
    st.integers(-(10**6), 10**6),
    st.floats(allow_nan=False),
    st.integers(-99999, 99999).map(lambda k: k / 1000),
)
LABELS = st.text("xyzé ,;|\"'#=-.1\t", max_size=5).map(lambda text: f"x{text}x")
PREAMBLES = ["", "A trial\n", "# made today\n", "# a, b; c\n#\n\n", "Site: north, 2024\n\n"]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("fuzz") / "table"

    def run(content):
        path.write_bytes(content)
        return jaxdt.read(path)

    return run


@st.composite
def saved_tables(draw):
    """A table, and its text as some program might save it."""
    names, n = draw(st.lists(NAMES, min_size=2, max_size=4, unique=True)), draw(st.integers(3, 8))
    kinds = [NUMBERS, *(draw(st.sampled_from([NUMBERS, LABELS])) for _ in names[1:])]
    columns = [
        [draw(kind), draw(kind), *draw(st.lists(kind | st.none(), min_size=n, max_size=n))]
        for kind in draw(st.permutations(kinds))
    ]
    rows = [row for row in zip(*columns, strict=True) if any(cell is not None for cell in row)]
    delimiter = draw(st.sampled_from(",;\t| "))
    mark = draw(st.sampled_from(".,")) if delimiter == ";" else "."
    gap = draw(st.sampled_from(["NA", ".", "#N/A", "null", *[""] * (delimiter != " ")]))

    def spell(cell):
        return (
            gap if cell is None else cell if isinstance(cell, str) else str(cell).replace(".", mark)
        )

    text = io.StringIO(draw(st.sampled_from(PREAMBLES)), newline="")
    text.seek(0, io.SEEK_END)
    quoting = draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]))
    ending = draw(st.sampled_from(["\n", "\r\n", "\r"]))
    writer = csv.writer(text, delimiter=delimiter, quoting=quoting, lineterminator=ending)
    writer.writerows([names, *(map(spell, row) for row in rows)])
    encoding = draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]))
    return names, rows, delimiter, mark, text.getvalue().encode(encoding)


@examples(150)
@given(saved_tables())
@pytest.mark.slow
def test_a_saved_table_is_read_rightly_or_refused(read, saved):
    names, rows, delimiter, mark, content = saved
    try:
        found = read(content)
    except (jaxdt.DataError, jaxdt.DataWarning):
        # Between spaces, a title could be the header, and a bare tab could be a separator.
        assert delimiter == " "
        return
    assert list(found) == names and len(found) == len(rows)
    for name, expected in zip(names, zip(*rows, strict=True), strict=True):
        cells = [None if pd.isna(cell) else cell for cell in found[name]]
        if isinstance(cells[0], str) and not isinstance(expected[0], str):
            # Where 1,234 could be either, it stays text, and is refused if it is used.
            assert delimiter == ";" and any(cell[-4:-3] == mark for cell in filter(None, cells))
        else:
            assert cells == list(expected)


PIECES = [
    *',;\t| "#\n\r.-+e\\\0\x1a1[',
    "sep=",
    "NA",
    "1,5",
    "2020-01-01",
    "1/2/2020",
    "é",
    "--- ",
    "3 days",
    "#Table\t",
    "#Column\t",
    "|a|",
    "9" * 30,
    "١",
    "²",
]


@examples(150)
@given(
    saved_tables(), st.lists(st.sampled_from(PIECES), max_size=30), st.binary(max_size=3), st.data()
)
@pytest.mark.slow
def test_damaged_text_never_crashes(read, saved, pieces, noise, data):
    junk, content = "".join(pieces).encode(), saved[-1]
    start, stop = sorted(data.draw(st.tuples(*[st.integers(0, len(content))] * 2)))
    for damaged in (junk, content[:start] + junk + noise + content[stop:]):
        with suppress(jaxdt.DataError), warnings.catch_warnings():
            warnings.simplefilter("ignore", jaxdt.DataWarning)
            assert isinstance(read(damaged), pd.DataFrame)


GROWING = {
    "rows": lambda k: "a,b\n" + "1,x\n" * 12 * k,
    "columns": lambda k: ",".join(f"c{j}" for j in range(k)) + "\n" + ",".join(["01/02/2000"] * k),
    "empty headings over short rows": lambda k: "a,b" + "," * 12 * k + "\n" + "1,2\n" * 12 * k,
    "rows of units": lambda k: "a,b\n" + "m,s\n1,2\n3,4\n" * 4 * k,
    "comments": lambda k: "# a,b\n" * 12 * k + "a,b\n1,2\n",
}


@pytest.mark.filterwarnings("ignore::jaxdt.DataWarning")
@pytest.mark.parametrize("shape", GROWING)
@pytest.mark.slow
def test_the_work_is_linear_in_the_input(read, shape):
    """Calls are counted, since time is not steady. `experiments/intake.py` times it."""

    def calls(size):
        content, count = GROWING[shape](size).encode(), 0

        def tally(*event):
            nonlocal count
            count += 1

        sys.setprofile(tally)
        try:
            with suppress(jaxdt.DataError):
                read(content)
        finally:
            sys.setprofile(None)
        return count

    assert calls(300) < 3.3 * calls(100)
