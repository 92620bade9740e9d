"""``jaxdt demo``: the truth, the naive fit and the corrected fit, on simulated data."""

import time
from argparse import Namespace

from .._models.regression.fit import fit
from .._models.reporting.summary import Summary
from .._simulation.designs import simulate
from .cache import check_cache

_TRUTH = (0.0, 1.0)


def run(arguments: Namespace) -> None:
    check_cache()
    data = simulate(arguments.n, beta=_TRUTH, seed=arguments.seed)
    began = time.perf_counter()
    result = fit(*data, naive=True, seed=arguments.seed)
    seconds = time.perf_counter() - began
    assert result.naive is not None
    table = [["", "truth", "naive", "95% interval", "jaxdt", "95% interval"]]
    for name, truth in zip(result.params.index, _TRUTH, strict=True):
        table.append([name, f"{truth:.3f}"])
        for each in (result.naive, result):
            low, high = each.conf_int().loc[name]
            table[-1] += [f"{each.params[name]:.3f}", f"[{low:.3f}, {high:.3f}]"]
    errors = f"{len(result.converged)} replicates, {result.converged.sum()} certified exact"
    facts = {
        "Model": "y = 0*x1 + 1*x2 + normal noise",
        "Rows": f"{result.nobs:,} seen; 15% of the population is lost beyond each limit",
        "Standard errors": errors if len(result.converged) else "sandwich",
        "Time": f"{seconds:.1f} s for both fits, compilation included",
    }
    note = "The naive fit ignores the limits, which pulls the slope of x2 toward zero."
    print(Summary.build("Simulated doubly truncated data", facts, table, [note]))
