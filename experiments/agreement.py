"""Rerun some cells of the paper's tables, and compare them with the recorded ones.

    python experiments/agreement.py [--n 200]

The data sets and weights are the same, so a change comes from the solver alone. It is shown in
units of the recorded figure's Monte Carlo error.
"""

import argparse

import pandas as pd
from tables import HERE, KEYS

import jaxdt


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--n", type=int, nargs="+", default=[200])
    ours = jaxdt.study(
        parser.parse_args().n,
        error=["normal", "logistic", "extreme"],
        truncation=["independent", "dependent"],
        n_datasets=1000,
        n_resamples=100,
        checkpoint=HERE / "runs" / "agreement",
    )
    both = ours.merge(pd.read_csv(HERE / "results" / "tables.csv"), on=KEYS, suffixes=("", "_was"))
    changes = both[KEYS].copy()
    for column in ("bias", "se", "mean_se", "coverage"):
        changes[column] = (both[column] - both[f"{column}_was"]) / both[f"{column}_mcse_was"]
    print(changes.to_markdown(index=False, floatfmt=".2f"))
    print(f"\nThe largest:\n{changes.drop(columns=KEYS).abs().max().round(2).to_string()}")
    print(f"Fits that failed: {both['failed'].sum()}")


if __name__ == "__main__":
    main()
