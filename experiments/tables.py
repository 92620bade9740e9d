"""The paper's Tables 1 and 2, with ours beside them.

    python experiments/tables.py [--datasets 1000] [--replicates 500] [--scheduler ADDRESS]

It saves as it goes under experiments/runs, so the same command resumes a run that was stopped.
"""

import argparse
from pathlib import Path

import pandas as pd

import jaxdt

HERE = Path(__file__).parent
KEYS = ["n", "error", "truncation", "estimator", "coefficient"]


def beside(ours: pd.DataFrame) -> pd.DataFrame:
    """Our rows with the published figures, and the criteria that each misses."""
    published = pd.read_csv(HERE / "published.csv", comment="#")
    both = ours.merge(published, on=KEYS, suffixes=("", "_paper"), validate="1:1")
    naive = both["estimator"] == "naive"
    misses = {
        "bias": (both["bias"] - both["bias_paper"] * naive).abs() > 0.04 + 0.01 * naive,
        "se": ~naive & ((both["se"] / both["se_paper"] - 1).abs() > 0.12),
        "coverage": ~naive & ~both["coverage"].between(0.93, 0.975),
    }
    flags = pd.DataFrame(misses)
    return both.assign(misses=[" ".join(flags.columns[row]) for row in flags.to_numpy()])


def layout(rows: pd.DataFrame) -> str:
    """One estimator in one table: each entry is ours, then the paper's in brackets."""
    shown = rows[["n", "error", "coefficient"]].set_axis(["n", "Error", "β"], axis=1)
    titles = {"bias": "Bias", "se": "SE", "mean_se": "Mean SE", "coverage": "Coverage"}
    for column, title in titles.items():
        number = "{:.1%}" if column == "coverage" else "{:z.3f}"
        ours, theirs = (rows[column + suffix].map(number.format) for suffix in ("", "_paper"))
        missed = rows["misses"].map(lambda text, name=column: name in text.split())
        shown[title] = ours.where(~missed, "**" + ours + "**") + " (" + theirs + ")"
    lines = [list(shown), ["---"] * shown.shape[1], *shown.astype(str).to_numpy()]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def page(both: pd.DataFrame) -> str:
    parts = [
        "# The paper's Tables 1 and 2\n\n"
        "Numbers in brackets are the paper's. The true coefficients are 0 for x1 and 1 for x2. SE\n"
        "is the standard deviation of the estimates, and Mean SE is the mean of their estimated\n"
        "standard errors. Coverage is that of 95% Wald intervals. Bold entries miss a criterion."
    ]
    for (truncation, estimator), rows in both.groupby(["truncation", "estimator"], sort=False):
        parts.append(f"## {truncation.capitalize()} truncation, {estimator}\n\n{layout(rows)}")
    return "\n\n".join(parts) + "\n"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--datasets", type=int, default=1000)
    parser.add_argument("--replicates", type=int, default=500)
    parser.add_argument("--scheduler", help="a Dask scheduler; by default it runs in this process")
    parser.add_argument("--out", type=Path, default=HERE / "results")
    given = parser.parse_args()
    ours = jaxdt.study(
        [200, 300, 400],
        error=["normal", "logistic", "extreme"],
        truncation=["independent", "dependent"],
        n_datasets=given.datasets,
        n_resamples=given.replicates,
        checkpoint=HERE / "runs" / f"tables-{given.datasets}-{given.replicates}",
        client=given.scheduler,
        progress=True,
    )
    both = beside(ours)
    given.out.mkdir(parents=True, exist_ok=True)
    both.to_csv(given.out / "tables.csv", index=False, float_format="%.6f")
    (given.out / "tables.md").write_text(page(both), encoding="utf-8")
    print(page(both))


if __name__ == "__main__":
    main()
