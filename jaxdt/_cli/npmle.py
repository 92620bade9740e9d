"""``jaxdt npmle``."""

from argparse import Namespace

import pandas as pd

from .._data.formula.to_sample import observe_response
from .._data.options import significance
from .._io.write import write_csv
from .._models.npmle.estimate import REFUSED, npmle_of
from .._models.reporting.json_output import jsonable
from .._models.reporting.summary import Summary
from . import tables
from .common import prepare, sampling, save_figure, show

_SHOWN = 12  # rows of the curve that are printed; --csv has them all


def run(arguments: Namespace) -> None:
    sampling(arguments).refuse("The NPMLE", REFUSED)
    seen = observe_response(arguments.response, prepare(arguments, arguments.response))
    result = npmle_of(seen)
    record, texts = result.to_dict(), [str(result.summary())]
    settings = {name: getattr(arguments, name) for name in ("n_resamples", "seed", "progress")}
    settings["alpha"] = arguments.alpha = significance(arguments.alpha, "--alpha")
    points = arguments.at or result.support
    curve = pd.DataFrame({"t": points, "cdf": result.cdf(points)})
    if arguments.bands:
        curve = result.bands(at=arguments.at, **settings).reset_index()
    if arguments.at or arguments.bands:
        record["table"] = jsonable(curve.to_dict("list"))
        shown = curve if arguments.at else curve.iloc[:: -(-len(curve) // _SHOWN)]
        rows = [[f"{value:.7g}" for value in row] for row in shown.to_numpy()]
        texts.append(Summary.build("Distribution function", {}, [list(curve), *rows]))
    alpha, seed = arguments.alpha, arguments.seed
    if arguments.quantiles:
        table = result.quantile_interval(arguments.quantiles, alpha, seed=seed)
        texts.append(tables.add_table(record, "quantiles", "Quantiles", table, alpha))
    if arguments.mean is not None:
        table = pd.DataFrame(
            [result.mean(arguments.mean, alpha, seed=seed)], pd.Index([arguments.mean], name="upto")
        )
        texts.append(tables.add_table(record, "mean", "The mean", table, alpha))
    texts += tables.checks(result, arguments, record) + tables.population(result, arguments, record)
    show(arguments, record, *texts)
    if arguments.csv:
        write_csv(arguments.csv, curve)
    if arguments.plot:
        from ..plot._distribution import log_band_points, npmle

        bands: bool | pd.DataFrame
        if arguments.bins is not None:
            bands = True
        elif arguments.log:
            bands = result.bands(at=log_band_points(result.support), **settings)
        elif arguments.bands and not arguments.at:
            bands = curve.set_index("t")
        else:
            bands = result.bands(**settings)
        ax = npmle(
            result,
            bands=bands,
            tail=arguments.tail,
            log=arguments.log,
            logx=arguments.logx,
            bins=arguments.bins,
        )
        save_figure(ax, arguments.plot)
