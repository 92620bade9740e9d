"""Run the accelerator's plan on whatever device there is, and count what would keep a GPU waiting.

python experiments/accelerator.py [--seeds 3]
"""

import argparse
from unittest.mock import patch

import numpy as np

import jaxdt
from jaxdt._runtime import device
from jaxdt._runtime.program import Program, Reply


def count(weight: str, seed: int) -> str:
    """For 400 rows, two covariates and 500 replicates."""
    calls, call = [], Program.__call__

    def counting(program: Program, sets: np.ndarray, lanes: np.ndarray, wanted: int) -> Reply:
        reply = call(program, sets, lanes, wanted)
        calls.append((1, reply.busy, reply.lanes, sets.nbytes + lanes.nbytes))
        return reply

    with (
        patch.object(device, "platform", lambda: "gpu"),
        patch.object(Program, "__call__", counting),
    ):
        jaxdt.fit(*jaxdt.simulate(400, seed=seed), weight=weight)
    waits, busy, lanes, sent = np.sum(calls, axis=0)
    return f"| {weight} | {seed} | {waits} | {busy / lanes:.0%} | {sent / 1e6:.1f} MB |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=3)
    print("| Weight | Seed | Waits | Lanes in use | Uploaded |\n|---|---|---|---|---|")
    for weight in ("wilcoxon", "logrank"):
        for seed in range(parser.parse_args().seeds):
            print(count(weight, seed), flush=True)


if __name__ == "__main__":
    main()
