"""Time each path beside the one that takes over from it, on the same replicates, warm and in turn.

python experiments/crossover.py [sorting] [tuning] [line] [ties]
"""

import argparse
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from unittest.mock import patch

import numpy as np

import jaxdt
from jaxdt._data.from_arrays import given_sample
from jaxdt._rank import linear, problems
from jaxdt._rank.minimisers.ties import merged_kinks
from jaxdt._runtime import planning, tuning

# A name, a fit, and the setting whose two values choose the path and its successor.
Trial = tuple[str, Callable[[], object], object, str, tuple[object, object]]


def sorting() -> Iterator[Trial]:
    for n in (1000, 1536, 2048, 5120):
        data = jaxdt.simulate(n)
        fit = partial(jaxdt.fit, *data, start=[0, 1], se="resample", n_resamples=64)
        yield f"{n:,} rows", fit, planning, "SWEEP_ABOVE", (n, 0)


def tuned() -> Iterator[Trial]:
    """The forms with scalar loops, beside those with array operations."""
    choices = tuning.tuning, lambda _: tuning.Tuning({}, obstacle="this trial turns it off")
    for n, replicates in ((400, 500), (11_000, 16)):
        data = jaxdt.simulate(n)
        fit = partial(jaxdt.fit, *data, start=[0, 1], se="resample", n_resamples=replicates)
        yield f"{n:,} rows", fit, planning, "tuning", choices


def line() -> Iterator[Trial]:
    for n in (200, 1000, 3000):
        X, *rest = jaxdt.simulate(n)
        fit = partial(jaxdt.fit, X[:, 1], *rest, start=[1])
        yield f"{n:,} rows", fit, linear, "MANY_ROWS", (n, 0)


def tied() -> Iterator[Trial]:
    X, y, lower, upper = jaxdt.simulate(400)
    for steps, grain in ((2, 3), (4, 6), (8, 6)):
        data = np.round(X * [1, steps]), *np.round(grain * np.array([y, lower, upper]))
        with patch.object(merged_kinks, "_MOST_KINKS", 10**6):
            (found,) = problems.standardise_one(given_sample(*data)).merged_kinks
        fit = partial(jaxdt.fit, *data)
        yield f"{len(found.offset):,} kinks", fit, merged_kinks, "_MOST_KINKS", (10**6, 0)


TRIALS = {"sorting": sorting, "tuning": tuned, "line": line, "ties": tied}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("which", nargs="*", default=list(TRIALS))
    warnings.simplefilter("ignore", jaxdt.IdentificationWarning)
    print("| Trial | Size | This path | Its successor | Ratio |\n|---|---|---|---|---|")
    for which in parser.parse_args().which:
        for name, fit, module, setting, values in TRIALS[which]():
            seconds = np.empty((3, 2))
            for turn, k in np.ndindex(seconds.shape):
                with patch.object(module, setting, values[k]):
                    began = time.perf_counter()
                    fit()
                    seconds[turn, k] = time.perf_counter() - began
            ours, next_one = seconds[1:].min(0)
            row = f"| {which} | {name} | {ours:.2g} s | {next_one:.2g} s | {ours / next_one:.2f} |"
            print(row, flush=True)


if __name__ == "__main__":
    main()
