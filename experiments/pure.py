"""`solve` under the caller's own `jit` and `vmap`, beside `fit`.

python experiments/pure.py [--n 300] [--p 3] [--replicates 256]
"""

import argparse
import time

import jax
import numpy as np

import jaxdt


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    for name, default in {"n": 300, "p": 3, "replicates": 256, "rounds": 7}.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    given, rows = parser.parse_args(), []
    jax.config.update("jax_enable_x64", True)
    refit = jax.jit(jax.vmap(jaxdt.solve, (None, None, None, None, None, 0)))
    for seed in range(given.rounds + 1):
        data = jaxdt.simulate(given.n, beta=np.eye(given.p)[1], seed=seed)
        W = np.asarray(jaxdt.perturbations(jax.random.key(seed), (given.replicates, given.n)))
        began = time.perf_counter()
        estimate = jaxdt.fit(*data, perturbations=W).params.to_numpy()
        fitted = time.perf_counter()
        certified = np.asarray(refit(estimate, *data, W).certified)
        seconds = time.perf_counter() - fitted
        rows.append((seconds, seconds / (fitted - began), certified.mean()))
    (seconds, ratio, _), share = np.median(rows[1:], axis=0), np.mean(rows, axis=0)[2]
    print(f"solve: {seconds:.3f} s, {ratio:.1f} times fit's, {share:.2%} certified")
    print(f"its first call, with compiling: {rows[0][0]:.1f} s")


if __name__ == "__main__":
    main()
