"""How near a pass over the pairs comes to the machine's peak rate of vector operations.

    python experiments/passes.py [--n 400] [--lanes 2048]

The peak is that of NumPy's matrix product on all cores, with a multiply-add as one operation.
"""

import argparse
import timeit
from collections.abc import Callable
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np

import jaxdt
from jaxdt._estimators.frame import make_frame
from jaxdt._input.sample import make_sample
from jaxdt._kernels import sums
from jaxdt._solver.problem import Plan, Problem, gradient_of, residuals, rows_at


def one_pass(total: Callable[..., Any]) -> Callable[..., Any]:
    def gradient(plan: Plan, problem: Problem, beta: Any) -> Any:
        rows = rows_at(problem, residuals(problem, beta))
        return gradient_of(problem, total(rows, plan.form, problem.used))

    return gradient


def smooth(rows: Any, *rest: Any) -> Any:
    return sums.smooth_pulls(rows, jnp.asarray(0.01), *rest)


# Each pass, its precision, and the comparisons, selections and arithmetic in one of its terms.
PASSES = {
    "Smoothed gradient": (smooth, np.float32, 14),
    "Exact gradient": (sums.rough_pulls, np.float32, 11),
    "Certificate": (sums.pulls, np.float64, 11),
}


def fastest(work: Callable[[], Any]) -> float:
    return min(timeit.repeat(work, number=1, repeat=8))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--n", type=int, default=400)
    parser.add_argument("--lanes", type=int, default=2048)
    given = parser.parse_args()
    batch = make_frame([make_sample(*jaxdt.simulate(given.n))]).batch(np.zeros(given.lanes, int))
    print("| Pass | Precision | Operations a pair | Time a replicate | Share of peak |")
    print("|---|---|---|---|---|")
    for name, (total, dtype, operations) in PASSES.items():
        work = partial(batch.run, one_pass(total), np.zeros((given.lanes, 2)))
        seconds, square = fastest(work) / given.lanes, np.ones((2048, 2048), dtype)
        peak = 2048**3 / fastest(partial(np.matmul, square, square))
        share = operations * given.n**2 / seconds / peak
        print(
            f"| {name} | {dtype.__name__} | {operations} | {seconds * 1e6:.0f} µs | {share:.0%} |"
        )


if __name__ == "__main__":
    main()
