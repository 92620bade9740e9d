"""``jaxdt tau``."""

from argparse import Namespace

from .._data.formula.to_sample import formula_sample
from .._data.options import significance
from .._models.reporting.json_output import jsonable
from .._models.tau import REFUSED, tau_of
from .common import prepare, sampling, show


def run(arguments: Namespace) -> None:
    alpha = significance(arguments.alpha, "--alpha")
    sampling(arguments).refuse("The tau test", REFUSED)
    sample, _, _ = formula_sample(arguments.formula, prepare(arguments, arguments.formula))
    settings = (arguments.alternative, arguments.n_resamples, arguments.seed, arguments.progress)
    result = tau_of(sample, *settings, arguments.method)
    record, texts = result.to_dict(), [str(result.summary())]
    if arguments.estimate:
        low, high = result.conf_int(alpha)
        record |= jsonable({"estimate": result.estimate, "alpha": alpha, "conf_int": (low, high)})
        record["warnings"] = result.warnings
        texts.append(
            f"Slope: {result.estimate:.6g}, with {100 * (1 - alpha):g}% interval "
            f"[{low:.4g}, {high:.4g}]"
        )
    show(arguments, record, *texts)
