"""``jaxdt lasso``."""

from argparse import Namespace

from .._data.formula.to_sample import formula_sample
from .._models.lasso import lasso_of
from .common import prepare, save_figure, show


def run(arguments: Namespace) -> None:
    sample, _, _ = formula_sample(arguments.formula, prepare(arguments, arguments.formula))
    result = lasso_of(
        sample, arguments.alphas, arguments.n_alphas, arguments.adaptive, arguments.seed
    )
    show(arguments, result.to_dict(), result.summary())
    if arguments.plot:
        from .. import plot

        save_figure(plot.path(result), arguments.plot)
