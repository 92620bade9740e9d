"""The remedy that a message about an option, a flag or an array suggests works when followed."""

import os
import re
import shlex

import numpy as np
import pandas as pd
import pytest
import reference
from tables import LOWER, TRIAL, UPPER, X, Y, sample

import jaxdt
from jaxdt._cli.arguments import make_parser, respell

pytestmark = pytest.mark.slow

DOSE, ROWS, DRAWS = X[:, 1], np.arange(100), reference.gamma(20, 100)
ARRAYS = {"X": DOSE, "y": Y, "lower": LOWER, "upper": UPPER, "n_resamples": 20}
TABLE = {"formula": "y ~ dose", "data": TRIAL, "lower": "L", "upper": "R", "n_resamples": 20}
WORDY = pd.Series(["lost", *DOSE[1:].astype(str)])
STATUS = {"upper": None, "event": ROWS % 5 > 0}


def fit(options):
    if options.keys() & {"formula", "data"}:
        return jaxdt.fit_formula(**TABLE | options)
    return jaxdt.fit(**ARRAYS | options)


def with_(**columns):
    return {"data": TRIAL.assign(**columns)}


@pytest.mark.slow  # log-rank compiles programs of its own
@pytest.mark.parametrize(
    ("mistake", "advice", "change"),
    [
        ({"tol": 0.01, "weight": "logrank"}, "Pass iterations=None", {"iterations": None}),
        ({"tol": -1, "weight": "logrank"}, "such as 0.01", {"tol": 0.01, "iterations": None}),
        ({"method": "l1", "weight": "logrank"}, 'method="direct"', {"method": "direct"}),
        ({"method": "l1", **STATUS}, 'method="direct"', {"method": "direct"}),
        ({"weight": abs, "strata": ROWS % 2}, 'weight="logrank"', {"weight": "logrank"}),
        ({"weight": abs, "sample_weight": ROWS + 50}, 'weight="logrank"', {"weight": "logrank"}),
        (
            {"weight": ROWS + 50},
            "sample_weight=",
            {"weight": "wilcoxon", "sample_weight": ROWS + 50},
        ),
        ({"counts": ROWS + 50.5}, "sample_weight=", {"counts": None, "sample_weight": ROWS + 50.5}),
        (
            {"sample_weight": np.r_[1e-30, [1] * 99]},
            "to zero",
            {"sample_weight": np.minimum(ROWS, 1)},
        ),
        ({"perturbations": DRAWS, "se": "sandwich"}, "Drop one", {"se": "auto"}),
        ({"perturbations": DRAWS - 1}, "Gamma(shape=0.25, scale=2)", {"perturbations": DRAWS}),
        (
            {"perturbations": DRAWS, "counts": ROWS % 2 + 1},
            "seed=",
            {"perturbations": None, "seed": 1},
        ),
        (
            {"perturbations": DRAWS, "cluster": ROWS // 2},
            "one for each cluster",
            {"perturbations": DRAWS[:, ROWS // 2]},
        ),
        ({**STATUS, "detected": ROWS > 3}, "Use one of them", {"detected": None}),
        ({"lower": np.r_[np.nan, LOWER[1:]]}, "Use -inf", {"lower": np.r_[-np.inf, LOWER[1:]]}),
        (
            {"X": TRIAL.dose, "y": TRIAL.y.set_axis(ROWS + 1)},
            "pass NumPy arrays",
            {"X": DOSE, "y": Y},
        ),
        ({"data": TRIAL, "where": TRIAL.dose < 2}, '"z < 2"', {"where": "dose < 2"}),
        ({"formula": "y dose"}, '"response ~ x1 + x2"', {"formula": "y ~ dose"}),
        ({"formula": "y ~ I(k * dose)"}, "pass it in context=", {"context": {"k": 2}}),
        (
            {**with_(k=np.where(ROWS, 1, -1)), "lower": "L - log(k)"},
            "leave them out with where=",
            {"where": "k > 0"},
        ),
        (
            {**with_(d=["lost", *DOSE[1:]]), "formula": "y ~ I(d + 1)"},
            "name it with missing=",
            {"missing": "lost"},
        ),
        (
            {**with_(d=WORDY), "formula": "y ~ I(d + 1)"},
            "pandas.to_numeric(column, errors='coerce')",
            with_(d=pd.to_numeric(WORDY, errors="coerce")),
        ),
        (
            {**with_(w=ROWS % 2), "formula": "y ~ w", "strata": "w"},
            "remove it, or use other strata",
            {"formula": "y ~ dose"},
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:Dropped 1 of", "ignore:The score test shows")
def test_changing_an_option_as_advised(mistake, advice, change):
    with pytest.raises(ValueError, match=re.escape(advice)):
        fit(mistake)
    assert np.isfinite(fit(mistake | change).bse).all()


@pytest.mark.parametrize(
    ("mistake", "followed"),
    [
        ({"X": TRIAL.arm}, {"formula": "y ~ arm"}),
        ({"cluster": "id"}, {**with_(id=ROWS // 2), "cluster": "id"}),
    ],
)
def test_using_fit_formula(mistake, followed):
    with pytest.raises(jaxdt.DataError, match="use fit_formula"):
        fit(mistake)
    assert fit(followed | {"se": None}).nobs == 100


@pytest.mark.parametrize(
    "option", [STATUS, {"cluster": ROWS // 2}, {"strata": ROWS % 2}, {"sample_weight": ROWS + 50}]
)
def test_using_fit_where_the_tau_test_refuses(option):
    with pytest.raises(jaxdt.DataError, match="Use fit, and its p-value"):
        jaxdt.tau_test(DOSE, Y, LOWER, **option)
    assert fit(option).pvalues.item() < 0.05


@pytest.mark.parametrize(("se", "wanted"), [(None, "bse"), ("sandwich", "robust_bse")])
def test_fitting_again_for_standard_errors(se, wanted):
    with pytest.raises(ValueError, match="Fit again") as refusal:
        getattr(fit({"se": se}), wanted)
    assert getattr(fit({"se": re.search('se="(.*)"', str(refusal.value))[1]}), wanted).item() > 0


@pytest.mark.filterwarnings("ignore:The windows leave")
def test_naming_a_stratum():
    result = fit({"strata": np.where(ROWS % 2, "odd", "even"), "se": None})
    with pytest.raises(ValueError, match="as in strata='even'"):
        result.predict([0.0])
    assert result.predict([0.0], strata="even") == pytest.approx(result.intercept["even"])


def test_writing_out_the_constants_of_a_term_with_counts():
    counts = ROWS % 2 + 1
    with pytest.warns(jaxdt.DataWarning, match="Write the constants out"):
        fit({"formula": "y ~ scale(dose)", "counts": counts, "se": None})
    found = fit({"formula": "y ~ I((dose - 1) / 2)", "counts": counts, "se": None})
    assert found.params.item() == pytest.approx(2 * fit({"counts": counts}).params.item())


def test_making_one_level_of_codes_that_were_read_as_one_number(tmp_path):
    TRIAL.assign(code=np.tile(["1.1", "1.10", "2", "2"], 25)).to_csv(file := tmp_path / "t.csv")
    table = jaxdt.read(file)
    with pytest.raises(jaxdt.DataError, match=re.escape(".astype('category')")):
        fit({"formula": "y ~ C(code)", "data": table})
    table["code"] = table["code"].astype("category")
    assert len(fit({"formula": "y ~ C(code)", "data": table, "se": None}).params) == 1


def test_writing_dates_of_several_zones_in_utc():
    offsets = np.array(["+01:00", "-05:00", "+09:00"])[ROWS % 3]
    seen = [f"2001-03-{k % 28 + 1:02} 12:00{offset}" for k, offset in enumerate(offsets)]
    options = {"formula": "y ~ I(seen - '2001-01-01')", "se": None}
    with pytest.warns(jaxdt.DataWarning, match=re.escape("to_datetime(column, utc=True)")):
        fit(options | with_(seen=seen))
    utc = pd.to_datetime(pd.Series(seen), utc=True)
    days = (utc - pd.Timestamp("2001-01-01", tz="UTC")) / pd.Timedelta(days=1)
    found = fit(options | with_(seen=utc)).params.item()
    assert found == pytest.approx(fit({"X": days, "se": None}).params.item())


def test_a_date_inside_a_term_is_in_the_zone_of_its_column():
    seen = pd.date_range("2001-01-01 00:30", periods=100, freq="D", tz="Asia/Tokyo")
    for term, meant in (
        ("seen > '2001-02-01'", ROWS >= 31),
        ("seen - '2001-01-01'", ROWS + 1 / 48),
    ):
        found = sample(f"y ~ I({term})", TRIAL.assign(seen=seen))
        np.testing.assert_allclose(found.X[:, 0], meant)


@pytest.fixture
def flags(tmp_path):
    TRIAL.assign(w=ROWS + 50.5).to_csv(tmp_path / "t.csv")
    return tmp_path / "t.csv", "y ~ dose", "--lower", "L", "--upper", "R", "--n-resamples", 20


@pytest.mark.parametrize(
    ("mistake", "advice", "followed"),
    [
        ("--counts w", "as --sample-weight", "--sample-weight w"),
        ("--weight w", "as --sample-weight", "--sample-weight w"),
        (
            "--se sandwich --interval percentile",
            "--se resample",
            "--se resample --interval percentile",
        ),
        ("--bounds 0", "LOW:HIGH", "--bounds 0:5"),
        ("--method l1 --weight logrank", "--method direct", "--method direct --weight logrank"),
        ("--se none --test dose", "--se auto", "--se auto --test dose"),
    ],
)
def test_changing_a_flag_as_advised(command, flags, mistake, advice, followed):
    code, _, err = command("fit", *flags, *mistake.split())
    assert code == 2 and advice in err
    assert command("fit", *flags, *followed.split())[0] == 0


@pytest.mark.parametrize("advice", ['conf_int(method="score")', 'method="score"'])
def test_advice_about_an_interval_names_its_flag(advice):
    given = make_parser().parse_args(["fit", "t.csv", "y ~ x", *shlex.split(respell(advice))])
    assert (given.interval, given.method) == ("score", "direct")


@pytest.mark.skipif(os.name != "posix", reason="it writes to /dev/null and a pipe")
def test_an_existing_output_needs_no_writable_folder(command, flags, tmp_path, monkeypatch):
    access, (reading, writing) = os.access, os.pipe()
    # Permissions do not bind root, so the folders are made read-only in this way.
    monkeypatch.setattr(os, "access", lambda p, mode: not os.path.isdir(p) and access(p, mode))
    (old := tmp_path / "old.csv").touch()
    for outputs in ([os.devnull] * 2, [f"/dev/fd/{writing}", old]):
        assert command("fit", *flags, "--csv", outputs[0], "--replicates", outputs[1])[0] == 0
    os.close(writing)
    with open(reading) as pipe:
        assert pipe.read().startswith("term,") and old.read_text().startswith("dose,")
    code, _, err = command("fit", *flags, "--csv", tmp_path / "new.csv")
    assert code == 2 and "cannot be written" in err
