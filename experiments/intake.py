"""What it costs to check the input, to refuse a large formula, and to read text of any shape.

python experiments/intake.py
"""

import tempfile
import timeit
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

import jaxdt
from jaxdt._data.formula.to_sample import Source, formula_sample
from jaxdt._data.from_arrays import given_sample

# Text of about k bytes, in shapes that would show a reader whose work is not linear.
SHAPES = {
    "rows": lambda k: "a,b\n" + "1.25,x\n" * (k // 7),
    "columns": lambda k: "a," * (k // 400) + "b\n" + "01/02/2000," * (k // 400) + "1",
    "empty headings": lambda k: "a,b" + "," * (k // 5) + "\n" + "1,2\n" * (k // 5),
    "digits and marks": lambda k: "a;b\n" + ("1," * (k // 32) + "x;1\n") * 16,
    "hashes": lambda k: "a,b\n1,2\n" + ("#" * (k // 16) + "A\n") * 16,
    "quotes and blanks": lambda k: "a b\n" + (' "" ' * (k // 64) + "\n") * 16,
    "months": lambda k: "a,b\n" + ("1 de " * (k // 80) + ",1\n") * 16,
}


def seconds(function, *arguments, number=1):
    def attempt():
        with suppress(jaxdt.DataError):
            function(*arguments)

    return min(timeit.repeat(attempt, number=number, repeat=3)) / number


def main():
    warnings.simplefilter("ignore")
    for n in (400, 1_000_000):
        X, y, lower, upper = map(np.asarray, jaxdt.simulate(n))
        table = pd.DataFrame({"y": y, "a": X[:, 0], "b": X[:, 1], "L": lower, "R": upper})
        arrays = seconds(given_sample, X, y, lower, upper, number=1 + 100_000 // n)
        formula = seconds(formula_sample, "y ~ a + b", Source(table, "L", "R"))
        print(f"checking {n:,} rows: arrays {1e3 * arrays:.3g} ms, formula {1e3 * formula:.3g} ms")

    rng = np.random.default_rng(0)
    a, b = np.char.add("level ", rng.integers(50, size=(2, 100_000)).astype(str))
    table = pd.DataFrame({"y": rng.normal(size=100_000), "a": a, "b": b})
    print(f"refusing y ~ a*b, 50 levels each: {seconds(jaxdt.fit_formula, 'y ~ a*b', table):.2f} s")

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "table"
        for name, shape in SHAPES.items():
            times = []
            for size in (200_000, 800_000):
                path.write_text(shape(size))
                times.append(seconds(jaxdt.read, path))
            print(
                f"reading {name}: four times the text takes {times[1] / times[0]:.1f} times as long"
            )


if __name__ == "__main__":
    main()
