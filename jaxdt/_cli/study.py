"""``jaxdt study``."""

from argparse import Namespace

from .._io.write import write_csv
from .._models.reporting.json_output import FORMAT_VERSION, jsonable
from .._simulation.study import study
from .cache import check_cache
from .common import check_outputs, imported, reweighting, show

_PASSED_ON = (
    "n",
    "error",
    "truncation",
    "beta",
    "n_datasets",
    "n_resamples",
    "alpha",
    "interval",
)


def run(arguments: Namespace) -> None:
    check_outputs(arguments)
    options = {name: getattr(arguments, name) for name in (*_PASSED_ON, "seed", "checkpoint")}
    if arguments.lost:
        options["lost"] = arguments.lost if len(arguments.lost) > 1 else arguments.lost[0]
    if arguments.generator:
        options["generator"] = {name: imported("--generator", name) for name in arguments.generator}
    if len(set(names := arguments.estimators)) < len(names):
        raise ValueError(f"--estimators is {' '.join(names)}. Give several that differ.")
    options["estimators"] = {k: imported("--estimators", k) if ":" in k else k for k in names}
    check_cache()
    table = study(
        **options,
        **reweighting(arguments),
        se=None if arguments.se == "none" else arguments.se,
        client=arguments.scheduler,
        progress=arguments.progress,
    )
    record = {"format_version": FORMAT_VERSION, "rows": jsonable(table.to_dict("records"))}
    show(arguments, record, str(table.to_latex() if arguments.latex else table.to_markdown()))
    if arguments.csv:
        write_csv(arguments.csv, table)
    if arguments.fits:
        write_csv(arguments.fits, table.fits)
