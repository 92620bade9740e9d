"""How near a pass over the pairs comes to the machine's peak rate of vector operations.

    python experiments/passes.py [--n 400] [--lanes 2048]

The peak is that of independent chains of multiply-adds, each counted as one operation.
"""

import argparse
import timeit
from collections.abc import Callable
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax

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


STEPS, CHAINS, LINKS = 100, 10, 20


def multiply_adds(dtype: Any) -> Callable[..., Any]:
    def chains(plan: Plan, problem: Problem, beta: Any) -> Any:
        def step(_: Any, x: Any) -> Any:
            values = [x + k for k in range(CHAINS)]
            for _ in range(LINKS):
                values = [value * x + x for value in values]
            return sum(values) / 100 + 0.5

        return lax.fori_loop(0, STEPS, step, problem.w.astype(dtype)).sum()

    return chains


def fastest(work: Callable[[], Any]) -> float:
    return min(timeit.repeat(work, number=1, repeat=8))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--n", type=int, default=400)
    parser.add_argument("--lanes", type=int, default=2048)
    given = parser.parse_args()
    batch = make_frame([make_sample(*jaxdt.simulate(given.n))]).batch(np.zeros(given.lanes, int))
    print("| Pass | Precision | Operations a pair | Time a replicate | Peak | Share of it |")
    print("|---|---|---|---|---|---|")
    for name, (total, dtype, operations) in PASSES.items():
        seconds, at_peak = (
            fastest(partial(batch.run, function, np.zeros((given.lanes, 2)))) / given.lanes
            for function in (one_pass(total), multiply_adds(dtype))
        )
        peak = STEPS * CHAINS * (LINKS + 2) * batch.w.shape[1] / at_peak
        share = operations * given.n**2 / seconds / peak
        print(
            f"| {name} | {dtype.__name__} | {operations} | {seconds * 1e6:.0f} µs "
            f"| {peak / 1e9:.0f} billion a second | {share:.0%} |"
        )


if __name__ == "__main__":
    main()
