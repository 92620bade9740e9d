"""Compile jaxdt's programs for an NVIDIA H100, on a machine that has no GPU, and count their costs.

    python experiments/accelerator.py solve [--rows 400] [--covariates 2] [--seeds 5]
    python experiments/accelerator.py fit [--rows 400] [--covariates 2] [--logrank] [--strata]

It needs the `cuda` extra and JAX 0.12 or later. XLA's real GPU compiler builds each program, which
takes about half a minute, but nothing runs on a GPU: these are counts, and not timings.
"""

import argparse
import os
import re
import sys
import time
import warnings
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any
from unittest.mock import patch

os.environ["JAX_PLATFORMS"] = "cpu"

import jax
import numpy as np
from jax.experimental import topologies

import jaxdt
from jaxdt._runtime import device, dispatch, planning, tuning
from jaxdt._runtime.program import Program

# XLA's description of the card, from NVIDIA's specifications.
H100 = """
platform_name: "CUDA"
device_description_str: "NVIDIA H100 80GB HBM3"
runtime_version { major: 12 minor: 9 }
dnn_version_info { major: 9 minor: 7 }
gpu_device_info {
  cuda_compute_capability { major: 9 }
  core_count: 132  fpus_per_core: 128  clock_rate_ghz: 1.98
  threads_per_warp: 32  threads_per_block_limit: 1024  threads_per_core_limit: 2048
  registers_per_block_limit: 65536  registers_per_core_limit: 65536
  shared_memory_per_block: 49152  shared_memory_per_block_optin: 232448
  shared_memory_per_core: 233472  l2_cache_size: 52428800
  device_memory_size: 84929347584  memory_bandwidth: 3352320000000
  block_dim_limit_x: 2147483647  block_dim_limit_y: 65535  block_dim_limit_z: 65535
}
"""
# The share of a card's memory that JAX takes by default.
JAX_SHARE = 0.75
REPLICATES = 500


class Compiled:
    """A function as XLA builds it for the card."""

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        card = topologies.get_topology_desc(platform="cuda", target_config=H100, topology="1x1x1")
        there = jax.NamedSharding(topologies.make_mesh(card, (1,), ("card",)), jax.P())
        shapes = [jax.ShapeDtypeStruct(v.shape, v.dtype, sharding=there) for v in arguments]
        began = time.process_time()
        built = jax.jit(function).lower(*shapes).compile(dict(tuning.GPU_OPTIONS))
        self.seconds, sizes = time.process_time() - began, built.memory_analysis()
        self.bytes = sum(
            getattr(sizes, f"{part}_size_in_bytes") for part in ("argument", "output", "temp")
        )
        self.computations: dict[str, list[str]] = {}
        for line in built.as_text().splitlines():
            if header := re.match(r"(ENTRY )?%(\S+) .*\{$", line):
                lines = self.computations.setdefault("entry" if header[1] else header[2], [])
            elif line.startswith("  "):
                lines.append(line)

    def costs(self, trips: Counter[str], name: str = "entry", runs: int = 1) -> Counter[str]:
        """Kernels, launches and waits. `trips` has the iterations of the loops, by their labels."""
        total: Counter[str] = Counter()
        for line in self.computations[name]:
            if loop := re.search(r" while\(.*condition=%([\w.-]+), body=%([\w.-]+)", line):
                if fixed := re.search(r'known_trip_count":\{"n":"(\d+)', line):
                    total += self.costs(trips, loop[2], runs * int(fixed[1]))
                    continue
                # The host reads the loop's condition before each iteration, and once at the end.
                labels = re.findall(r"loop_in_(\w+)", line)
                iterations = trips[labels[-1]] if labels else 0
                total["waits"] += iterations + runs
                total += self.costs(trips, loop[1], iterations + runs)
                total += self.costs(trips, loop[2], iterations)
            elif called := re.search(r" call\(.*to_apply=%([\w.-]+)", line):
                total += self.costs(trips, called[1], runs)
            elif re.search(r" (fusion|custom-call|copy|sort|scatter)\(", line):
                total += Counter(kernels=1, launches=runs)
        return total

    def atomic_sums(self) -> int:
        """Scatters that add floats. The order of those additions differs from run to run."""
        lines = (line for lines in self.computations.values() for line in lines)
        pattern = r"= f\d+\[\S* scatter\(.*to_apply=%([\w.-]+)"
        joins = [found[1] for line in lines if (found := re.search(pattern, line))]
        return sum(" add(" in "".join(self.computations[join]) for join in joins)


def labelled_loops(trips: Counter[str] | None) -> Any:
    """Name each `while_loop` for the module that it is in. Given `trips`, count its iterations."""
    while_loop = jax.lax.while_loop

    def labelled(going: Any, body: Any, state: Any) -> Any:
        label = sys._getframe(1).f_globals["__name__"].rpartition(".")[2]

        def counted(state: Any) -> Any:
            jax.debug.callback(lambda: trips.update([label]))
            return body(state)

        with jax.named_scope(f"loop_in_{label}"):
            return while_loop(going, body if trips is None else counted, state)

    jax.clear_caches()
    return patch.object(jax.lax, "while_loop", labelled)


def as_on_a_gpu(*arguments: Any, cpu: Any, default: Any) -> Any:
    return default(*arguments)


def simulated(n: int, p: int, seed: int) -> tuple[np.ndarray, ...]:
    return jaxdt.simulate(n, beta=np.eye(p)[1], seed=seed)


def report_solve(given: argparse.Namespace) -> None:
    """`jit(vmap(solve))`. The loops' iterations come from running the same lanes on the CPU."""
    refit, cases = jax.vmap(jaxdt.solve, (None,) * 5 + (0,)), []
    for seed in range(given.seeds):
        data = simulated(given.rows, given.covariates, seed)
        W = np.random.default_rng(seed).gamma(0.25, 2, (REPLICATES, given.rows))
        cases.append((jaxdt.fit(*data, se=None).params.to_numpy(), *data, W))
    trips: Counter[str] = Counter()
    with jax.enable_x64(True):
        with labelled_loops(None):
            built = Compiled(refit, *cases[0])
        print(f"{built.seconds:.0f} CPU seconds to compile, {built.bytes / 1e6:,.0f} MB\n")
        print("| Seed | Kernels | Launches | Waits |\n|---|---|---|---|")
        with labelled_loops(trips), patch.object(jax.lax, "platform_dependent", as_on_a_gpu):
            counting = jax.jit(refit)
            for seed, case in enumerate(cases):
                trips.clear()
                jax.block_until_ready(counting(*case))
                jax.effects_barrier()
                found = built.costs(trips)
                print(f"| {seed} | {found['kernels']} | {found['launches']:,} | {found['waits']} |")


def programs_of_a_fit(given: argparse.Namespace) -> list[Program]:
    """Note the jobs of a small fit on the CPU, and plan them for the card and all the rows."""
    jobs, run, n = [], dispatch.run, 300
    options = {"weight": "logrank"} if given.logrank else {}
    with patch.object(dispatch, "run", lambda job: jobs.append(job) or run(job)):
        strata = np.arange(n) % 3 if given.strata else None
        jaxdt.fit(*simulated(n, given.covariates, 0), strata=strata, n_resamples=20, **options)
    if given.logrank:  # its other programs are those of a Wilcoxon fit
        jobs = [job for job in jobs if job.own[1] is not None]
    with (
        patch.object(device, "platform", lambda: "gpu"),
        patch.object(device, "memory", lambda _: int(JAX_SHARE * given.gigabytes * 2**30)),
    ):
        plan, size = planning.plan_for(given.rows, given.covariates)
        planned = (job._replace(work=job.work._replace(plan=plan), size=size) for job in jobs)
        return list(dict.fromkeys(job.program() for job in planned))


def report_fit(given: argparse.Namespace) -> None:
    print("| Program | Lanes | Kernels | Compiling | Memory | Planned for | Atomic sums |")
    print("|---|---|---|---|---|---|---|")
    for program in programs_of_a_fit(given):
        plan, lanes = program.work.plan, program.schedule.slots
        with device.settings():
            built = Compiled(partial(program.traceable, plan), *program.arguments())
        size = max(shape[-1] for shape, _ in program.lane.leaves if shape)
        planned = lanes * planning.lane_bytes(plan, size, given.covariates)
        print(
            f"| {program.work.name} | {lanes} | {built.costs(Counter())['kernels']} "
            f"| {built.seconds:.0f} s | {built.bytes / 1e6:,.0f} MB | {planned / 1e6:,.0f} MB "
            f"| {built.atomic_sums()} |",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("what", choices=["solve", "fit"])
    for name, default in {"rows": 400, "covariates": 2, "seeds": 5, "gigabytes": 16}.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    parser.add_argument("--logrank", action="store_true", help="only the programs that it adds")
    parser.add_argument("--strata", action="store_true")
    given = parser.parse_args()
    warnings.simplefilter("ignore", jaxdt.IdentificationWarning)
    (report_solve if given.what == "solve" else report_fit)(given)


if __name__ == "__main__":
    main()
