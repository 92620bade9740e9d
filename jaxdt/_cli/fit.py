"""``jaxdt fit``."""

import io
from argparse import Namespace
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .. import plot
from .._atomic import write_atomically
from .._data.formula.design_matrix import Design
from .._data.formula.to_intervals import interval_sample
from .._data.formula.to_sample import Source, formula_sample
from .._data.options import significance
from .._data.tables.table import Table
from .._errors import DataError
from .._io.decompress import unpack
from .._io.write import write_csv
from .._models.parametric.fit import fit_model
from .._models.parametric.result import ParametricResult
from .._models.regression.fit_formula import fit_prepared
from .._models.regression.result import FitResult
from .._models.reporting.json_output import jsonable
from .._models.reporting.summary import Summary
from .._models.results.hypotheses import restrictions
from .._parametric.likelihood import ParametricModel
from .._resampling.objective.analysis import Resampling
from .._runtime.likelihood import family_of
from .._types import Floats
from . import tables
from .common import imported, open_table, prepare, reweighting, save_figure, show, words

_PASSED_ON = ("method", "se", "n_resamples", "seed", "naive", "batch_size")
# The flags of one kind of fit only, with the values that they have when they are not given.
_FOR_RANKS = {
    "weight": "wilcoxon",
    "iterations": ...,
    "method": "direct",
    "naive": False,
    "intercept": False,
}
_FOR_RANKS |= dict.fromkeys(("tol", "start", "bounds", "residuals"))
_FOR_LIKELIHOODS = {"hazard_ratios": False, "mean": False, "given": None}
_CSV_COLUMNS = ["estimate", "se", "pvalue", "low", "high"]

_Fit = FitResult | ParametricResult


def _perturbations(path: str) -> Floats:
    raw = unpack(path).raw
    try:
        if raw.startswith(b"\x93NUMPY"):
            return np.load(io.BytesIO(raw), allow_pickle=False)
        return np.loadtxt(raw.decode("utf-8-sig").replace(",", " ").splitlines(), ndmin=2)
    except ValueError as error:
        raise DataError(
            f"{path} is not a matrix of weights ({error}). Give a .npy file, or text with one "
            "replicate on each line and no header."
        ) from None


def _options(arguments: Namespace) -> dict[str, object]:
    options = {name: getattr(arguments, name) for name in (*_PASSED_ON, "progress")}
    options |= reweighting(arguments)
    weight = arguments.weight
    options["weight"] = imported("--weight", weight) if ":" in weight else weight
    options["se"] = None if arguments.se == "none" else arguments.se
    if arguments.start:
        options["start"] = [value for part in arguments.start for value in part]
    if arguments.bounds:
        ends = [value for part in arguments.bounds for value in part]
        if len(ends) % 2:
            raise ValueError("--bounds needs LOW:HIGH for each coefficient, or one pair for all.")
        options["bounds"] = (
            ends if len(ends) == 2 else list(zip(ends[::2], ends[1::2], strict=True))
        )
    if arguments.perturbations:
        options["perturbations"] = _perturbations(arguments.perturbations)
    return options


def _coefficients(table: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(table).reindex(columns=_CSV_COLUMNS).reset_index()


def _write_table(path: str, table: pd.DataFrame) -> None:
    writers = {".tex": table.to_latex, ".md": table.to_markdown, ".csv": table.to_csv}
    write_atomically(path, (writers[Path(path).suffix.lower()]().rstrip() + "\n").encode())


def _intercept(result: FitResult, alpha: float, record: dict[str, Any]) -> str:
    """Add the intercept and its interval to the record, and return them as text."""
    intercept, intervals = result.intercept, None
    texts = [f"{value:.7g}" for value in np.ravel(intercept)]
    if result._analysis.covariance is not None:
        origin, strata = np.zeros((len(texts), len(result.params))), np.arange(len(texts))
        intervals = result._intervals.ends(origin, np.array([0.5]), strata, alpha)[..., 0].T
        for k, (low, high) in enumerate(intervals):
            texts[k] += f" ({100 * (1 - alpha):g}% interval {low:.5g} to {high:.5g})"
    record["intercept"] = jsonable(intercept)
    if not isinstance(intercept, pd.Series):
        record["intercept_interval"] = None if intervals is None else jsonable(intervals[0])
        return f"Intercept (the median error): {texts[0]}"
    labels = [str(stratum) for stratum in intercept.index]
    record["intercept_interval"] = (
        None if intervals is None else jsonable(dict(zip(labels, intervals, strict=True)))
    )
    medians = dict(zip(labels, texts, strict=True))
    return Summary.build("Intercepts (each stratum's median error)", medians)


def _predictions(result: _Fit, new: Table, arguments: Namespace, record: dict[str, Any]) -> str:
    """Add the predictions and their intervals to the record, and return them as text."""
    quantiles, alpha = arguments.quantiles, arguments.alpha
    given = {} if arguments.given is None else {"given": arguments.given}
    title, low, high = "Quantiles of the untruncated response", None, None
    if result._inference.covariance is None:
        shown = values = result.predict(new, quantiles, **given)
        header = [f"q={q:g}" for q in quantiles]
    else:
        table = result.predict_interval(new, quantiles, alpha, **given)
        values, low, high = np.split(table.to_numpy(), 3, axis=1)
        shown = np.stack([values, low, high], 2).reshape(len(values), 3 * len(quantiles))
        header = [name for q in quantiles for name in (f"q={q:g}", "low", "high")]
        title += f", with {100 * (1 - alpha):g}% confidence intervals"
    found = {"quantiles": quantiles, "values": values, "low": low, "high": high}
    record["predictions"] = jsonable(found)
    rows = [[str(k), *(f"{v:.7g}" for v in row)] for k, row in enumerate(shown, 1)]
    return Summary.build(title, {}, [["row", *header], *rows])


def _extras(
    result: _Fit, new: Table | None, arguments: Namespace, record: dict[str, Any]
) -> list[str]:
    """Checks, Wald tests and predictions, added to the record and returned as text."""
    texts, alpha = tables.checks(result, arguments, record), arguments.alpha
    for terms in arguments.test or []:
        found = result.wald_test(terms)
        record.setdefault("wald_tests", []).append({"terms": terms, **found._asdict()})
        texts.append(
            f"Wald test that {' and '.join(terms)} {'are' if len(terms) > 1 else 'is'} zero: "
            f"chi-squared = {found.statistic:.4g} on {found.df} df, p = {found.pvalue:.4g}"
        )
    if isinstance(result, FitResult) and arguments.intercept:
        texts.append(_intercept(result, alpha, record))
    if new is not None:
        texts.append(_predictions(result, new, arguments, record))
    if isinstance(result, ParametricResult) and arguments.mean:
        means = result.predict_mean(new, arguments.given, alpha).rename(lambda k: k + 1)
        texts.append(
            tables.add_table(record, "means", "Means", means.rename_axis(index="row"), alpha)
        )
    if isinstance(result, ParametricResult) and arguments.hazard_ratios:
        ratios = result.hazard_ratios(alpha)
        texts.append(tables.add_table(record, "hazard_ratios", "Hazard ratios", ratios, alpha))
    return (
        texts
        + tables.population(result, arguments, record)
        + tables.scan(result, arguments, record)
    )


def _check_flags(arguments: Namespace, parametric: bool) -> None:
    for name, default in (_FOR_RANKS if parametric else _FOR_LIKELIHOODS).items():
        if getattr(arguments, name) != default:
            remedy = "is for a rank fit. Leave it out" if parametric else "needs --distribution"
            raise ValueError(f"--{name.replace('_', '-')} {remedy}.")
    if arguments.interval == ("score" if parametric else "profile"):
        raise ValueError(
            "--interval is score for a rank fit, and profile for one with --distribution."
        )
    if (arguments.mean or arguments.given is not None) and not arguments.predict:
        raise ValueError("--mean and --given need rows to predict. Give them with --predict.")
    scans = bool(arguments.scan_lower) + bool(arguments.scan_upper)
    if scans > 1 or (arguments.scan_plot and not scans):
        raise ValueError("Give the limits to scan with one of --scan-lower and --scan-upper.")
    if not all(0 <= q <= 1 for q in arguments.quantiles):
        raise ValueError("--quantiles needs probabilities between 0 and 1.")


def _prepared(
    arguments: Namespace, source: Source, options: dict[str, object], parametric: bool
) -> tuple[Sequence[str], Sequence[Design], Callable[[], _Fit]]:
    """The coefficients' names, the designs, and a function that fits."""
    if not parametric:
        sample, design, kept = formula_sample(arguments.formula, source)
        return sample.names, [design], lambda: fit_prepared(sample, design, kept, options)
    name = "normal" if arguments.distribution is None else arguments.distribution
    family = family_of(imported("--distribution", name) if ":" in name else name)
    rows, designs, kept = interval_sample(arguments.formula, arguments.scale, source)
    model = ParametricModel.of(family, rows)
    given = {name: options.get(name) for name in Resampling._fields}
    return model.names, designs, lambda: fit_model(model, designs, kept, given)


def run(arguments: Namespace) -> None:
    options, alpha = _options(arguments), significance(arguments.alpha, "--alpha")
    arguments.alpha = alpha
    _check_flags(arguments, parametric := (arguments.distribution, arguments.scale) != (None, None))
    source = prepare(arguments, arguments.formula)
    if options["se"] == "auto" and (arguments.replicates or arguments.interval == "percentile"):
        options["se"] = "resample"
    if options["se"] != "resample" and (arguments.replicates or arguments.interval == "percentile"):
        raise ValueError("--replicates and --interval percentile need --se resample.")
    names, designs, fit = _prepared(arguments, source, options, parametric)
    # Check the requested tests and predictions first, so that a mistake in them wastes no fit.
    for terms in arguments.test or []:
        restrictions(terms, 0.0, names)
    new = None
    if arguments.predict:
        new = open_table(
            arguments.predict,
            words(arguments.formula, arguments.scale, arguments.strata),
            arguments,
        )
        for design in designs:
            design(new)
        if arguments.strata:
            new.find(arguments.strata)
    result = fit()
    record = result.to_dict(alpha, arguments.interval)
    texts = _extras(result, new, arguments, record)
    shown = {"alpha": alpha, "method": arguments.interval, "exponentiate": arguments.exponentiate}
    table = result.table(**shown)
    if arguments.exponentiate:
        record["ratios"] = jsonable(table.reindex(columns=_CSV_COLUMNS).to_dict("index"))
    show(arguments, record, result.summary(**shown), *texts)
    if arguments.csv:
        write_csv(arguments.csv, _coefficients(table))
    if arguments.table:
        _write_table(arguments.table, table)
    if arguments.replicates:
        draws = pd.DataFrame(result.replicates, columns=result.params.index)
        draws.insert(draws.shape[1], result._converged_as, result.converged, allow_duplicates=True)
        write_csv(arguments.replicates, draws)
    if arguments.plot and isinstance(result, ParametricResult):
        save_figure(plot.distribution(result), arguments.plot)
    elif arguments.plot and isinstance(result, FitResult):
        save_figure(plot.overview(result, alpha=alpha, method=arguments.interval), arguments.plot)
    if arguments.forest:
        save_figure(plot.forest(result, **shown), arguments.forest)
    if arguments.residuals and isinstance(result, FitResult):
        save_figure(plot.residuals(result)[0], arguments.residuals)
