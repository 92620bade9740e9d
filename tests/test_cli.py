import json
import subprocess
import sys

import jax
import numpy as np
import pandas as pd
import pytest
import reference

import jaxdt

X, Y, LOWER, UPPER = DATA = reference.sample(100, 2, 0)
LIMITS = ("--lower", "L", "--upper", "R")


@pytest.fixture
def table(tmp_path):
    columns = {"y": Y, "a": X[:, 0], "b": X[:, 1], "L": LOWER, "R": UPPER}
    pd.DataFrame(columns).to_csv(tmp_path / "table.csv", index=False)
    return tmp_path / "table.csv"


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--n-resamples 30 --seed 4 --batch-size 9", {"n_resamples": 30, "seed": 4}),
        ("--se sandwich --start -1e-1 1", {"se": "sandwich", "start": [-0.1, 1]}),
        ("--se sandwich --bounds -5: -1:5", {"se": "sandwich", "bounds": [(-5, None), (-1, 5)]}),
        ("--se sandwich --method l1", {"se": "sandwich", "method": "l1"}),
        (
            "--se sandwich --weight logrank --tol 0.01",
            {"se": "sandwich", "weight": "logrank", "iterations": None, "tol": 0.01},
        ),
        (
            "--se sandwich --weight jax.nn:sigmoid --iterations 1",
            {"se": "sandwich", "weight": jax.nn.sigmoid, "iterations": 1},
        ),
    ],
)
@pytest.mark.slow
def test_flags_mean_what_the_options_do(command, table, flags, options):
    code, out, err = command("fit", table, "y ~ a + b", *LIMITS, "--json", *flags.split())
    found, expected = json.loads(out), jaxdt.fit(*DATA, **options)
    assert (code, err, found["format_version"], found["nobs"]) == (0, "", 1, 100)
    for name in ("params", "bse"):
        assert found[name] == pytest.approx(dict(zip("ab", getattr(expected, name), strict=True)))


@pytest.mark.slow
def test_every_output_of_fit(command, table, tmp_path):
    np.save(tmp_path / "w.npy", W := reference.gamma(30, 100))
    files = {
        flag: tmp_path / name
        for flag, name in {
            "--plot": "a.png",
            "--csv": "b.csv",
            "--replicates": "c.csv",
            "--perturbations": "w.npy",
        }.items()
    }
    extras = [
        "--naive",
        "--test",
        "a",
        "b",
        "--intercept",
        "--predict",
        table,
        "--interval",
        "percentile",
    ]
    code, out, _ = command("fit", table, "y ~ a + b", *LIMITS, *extras, *sum(files.items(), ()))
    expected = jaxdt.fit(*DATA, perturbations=W)
    assert code == 0 and all(word in out for word in ("naive", "on 2 df", "Intercept", "q=0.5"))
    assert files["--plot"].read_bytes().startswith(b"\x89PNG")
    np.testing.assert_allclose(
        pd.read_csv(files["--csv"])[["low", "high"]], expected.conf_int(method="percentile")
    )
    np.testing.assert_allclose(pd.read_csv(files["--replicates"])[["a", "b"]], expected.replicates)


def test_text_from_a_file_is_never_code(command, tmp_path):
    name = f"=__import__('pathlib').Path('{tmp_path / 'ran'}').touch()"
    levels = np.where(X[:, 0], "$\\oops$\x1b[2J", "")
    pd.DataFrame({"y": Y, name: X[:, 1], "g": levels + "a"}).to_csv(tmp_path / "t.csv", index=False)
    outputs = "--csv", tmp_path / "out.csv", "--plot", tmp_path / "out.svg"
    code, out, _ = command("fit", tmp_path / "t.csv", "y ~ .", "--se", "sandwich", *outputs)
    assert code == 0 and name in out and "\x1b" not in out and not (tmp_path / "ran").exists()
    assert pd.read_csv(tmp_path / "out.csv").term[0] == "'" + name


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["y ~ a", "--lower", "Lo"], "Did you mean 'L'"),
        (["y ~ a", "--lower", "R", "--upper", "L"], "in lines 2, 3"),
        (["y ~ a", "--lower", "-1e-3"], "outside its limits"),
        (["y ~ a", "--iterations", "some"], "'converge'"),
        (["y ~ a", "--bounds", "1"], "LOW:HIGH"),
        (["y ~ a", "--weight", "gehan"], "logrank"),
        (["y ~ a", "--plot", "no/such/folder/a.png"], "cannot be written"),
        (["y ~ a", "--se", "none", "--interval", "percentile"], "--se resample"),
        (["y ~ a", "--se", "none", "--test", "a"], "--se auto"),
        (["y ~ a", "--perturbations", "nothing.npy"], "cannot be read"),
    ],
)
def test_bad_input_exits_with_2_and_one_message(command, table, arguments, message):
    code, out, err = command("fit", table, *arguments)
    assert (code, out, err.count("\n")) == (2, "", 1) and message in err


@pytest.mark.parametrize("flags", [["--test", "c"], ["--predict", "none.csv"], ["--quantiles", 50]])
def test_a_mistake_in_what_is_asked_for_costs_no_fit(command, table, monkeypatch, flags):
    monkeypatch.setattr("jaxdt._cli.fit.fit_prepared", None)
    assert command("fit", table, "y ~ a", *flags)[0] == 2


def test_the_input_is_never_overwritten(command, table):
    before = table.read_bytes()
    assert command("fit", table, "y ~ a", "--csv", table)[0] == 2 and table.read_bytes() == before


def test_the_other_commands_match_python(command, table, tmp_path):
    def run(*arguments):
        code, out, _ = command(arguments[0], table, *arguments[1:], *LIMITS, "--json")
        assert code == 0
        return json.loads(out)

    tau = jaxdt.tau_test(X[:, 0], *DATA[1:], n_resamples=200)
    assert run("tau", "y ~ a", "--n-resamples", 200)["pvalue"] == tau.pvalue
    curve = run("npmle", "y", "--at", -1, 1, "--bands", "--plot", tmp_path / "curve.png")
    assert curve["table"]["cdf"] == pytest.approx(jaxdt.npmle(*DATA[1:]).cdf([-1, 1]))
    chosen = run("lasso", "y ~ a + b", "--plot", tmp_path / "path.pdf")
    np.testing.assert_allclose(chosen["path"], jaxdt.lasso(*DATA).path)
    assert (tmp_path / "curve.png").exists() and (tmp_path / "path.pdf").exists()


@pytest.mark.slow
def test_a_study_takes_the_kind_of_interval(command):
    flags = (
        "--n",
        100,
        "--n-datasets",
        2,
        "--estimators",
        "wilcoxon",
        "--se",
        "sandwich",
        "--json",
    )
    code, out, _ = command("study", *flags, "--interval", "score")
    options = {"n_datasets": 2, "estimators": ["wilcoxon"], "se": "sandwich"}
    expected = jaxdt.study(100, **options, interval="score")
    assert code == 0 and list(json.loads(out)["rows"][0]) == list(expected.columns)
    assert any("score" in name for name in expected.columns)


def test_the_demo_shows_the_bias_and_its_cure(command):
    code, out, err = command("demo")
    row = next(line for line in out.splitlines() if line.startswith("x2"))
    _, truth, _, _, naive_high, _, low, high = row.translate(str.maketrans("[],", "   ")).split()
    assert (code, err) == (0, "") and float(naive_high) < float(truth)
    assert float(low) < float(truth) < float(high)


def test_help_does_not_import_jax():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "jaxdt", "fit", "--help"],
        capture_output=True,
        text=True,
    )
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "--bounds" in done.stdout and "argparse" in imported and not imported & {"jax", "numpy"}
