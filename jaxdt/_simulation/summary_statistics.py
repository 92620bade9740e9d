"""From a study's fits to its table."""

from collections.abc import Iterable
from statistics import NormalDist
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from .._io.write import TextSafeFrame
from .._resampling.covariance import FAR, robust_scale
from .._types import Flags, Floats
from .configuration import StudyPlan
from .piece import Piece


class StudyResult(TextSafeFrame):
    """The result of `study`: a pandas data frame, with a row per cell, estimator and coefficient.

    Attributes:
        fits: A data frame of the individual fits, which also has a row for each data set.
    """

    _metadata: ClassVar[list[str]] = ["fits"]

    @property
    def _constructor(self) -> type["StudyResult"]:
        return StudyResult

    def _for_print(self) -> dict[str, object]:
        return {"index": any(name is not None for name in self.index.names)}

    def to_markdown(self, buf: object = None, **options: object) -> str | None:
        """Write the table as Markdown, by default with four decimals and no row numbers.

        Args:
            buf: A path or an open file to write to, or None to return the text.
            **options: Any option of `pandas.DataFrame.to_markdown`.

        Returns:
            The text, or None if `buf` is given.
        """
        return super().to_markdown(buf, **self._for_print() | {"floatfmt": ".4f"} | options)

    def to_latex(self, buf: object = None, **options: object) -> str | None:
        """Write the table as LaTeX, by default escaped, with four decimals and no row numbers.

        The document that includes it needs the booktabs package.

        Args:
            buf: A path or an open file to write to, or None to return the text.
            **options: Any option of `pandas.DataFrame.to_latex`.

        Returns:
            The text, or None if `buf` is given.
        """
        defaults = self._for_print() | {"escape": True, "float_format": "%.4f"}
        return super().to_latex(buf, **defaults | options)


# A fit with one of these statuses has no estimate, or no standard error, to summarise.
_FAILURES = {"invalid", "error", "uncertified", "flat", "no_spread"}


def _mean(name: str, values: Floats) -> dict[str, float]:
    """A mean and its Monte Carlo error, or NaN from under two values."""
    if len(values) < 2:
        return {name: np.nan, f"{name}_mcse": np.nan}
    return {name: values.mean(), f"{name}_mcse": values.std(ddof=1) / np.sqrt(len(values))}


def _share(name: str, outcomes: Flags, basis: Floats) -> dict[str, float]:
    """It is NaN for an estimator that does not give the `basis` of the outcomes."""
    return _mean(name, np.where(np.isnan(basis), np.nan, outcomes))


def _standard_deviation(values: Floats) -> dict[str, float]:
    """The SD and its error by the delta method, which unlike SD/√(2D) allows for heavy tails."""
    count = len(values)
    if count < 2:
        return {"se": np.nan, "se_mcse": np.nan}
    if (sd := values.std(ddof=1)) == 0:
        return {"se": 0.0, "se_mcse": 0.0}
    kurtosis = (((values - values.mean()) / sd) ** 4).mean()
    return {"se": sd, "se_mcse": sd / 2 * np.sqrt((kurtosis - (count - 3) / (count - 1)) / count)}


def _fits(grid: StudyPlan, records: list[dict[str, Any]]) -> dict[str, Any]:
    """One estimator's fits in one cell, as arrays of (data sets, coefficients or 1)."""
    estimate, se = (np.array([r[key] for r in records], float) for key in ("estimate", "se"))
    status = np.array([r["status"] for r in records], object)
    failed = np.array([bool(_FAILURES.intersection(text.split(","))) for text in status])
    if grid.settings["se"] is not None:
        failed |= np.isnan(se).any(1) & np.array(["without_se" not in r for r in records])
    far = np.zeros(len(records), bool)
    if len(good := estimate[~failed]):
        # With whole-number data most estimates can share one value, and then quartiles say nothing.
        robust = robust_scale(good)
        scale = np.where(robust > 0, robust, good.std(0))
        far[~failed] = (np.abs(good - np.median(good, axis=0)) > FAR * scale).any(1)
    far_counts = np.array([r["far_replicates"] for r in records])
    flags = {"status": status, "failed": failed, "far": far, "far_replicates": far_counts}
    if any(map(callable, grid.estimators.values())):
        flags["message"] = np.array([r.get("error", "") for r in records], object)
    values = {"estimate": estimate, "se": se}
    if grid.score_alpha is not None:
        blank = [[None, None]] * len(grid.beta)
        ends = np.array([r.get("score_interval", blank) for r in records], float)
        scored = np.array(["score_interval" in r for r in records])[:, None, None]
        ends = np.where(np.isnan(ends) & scored, [-np.inf, np.inf], ends)
        values |= {"score_low": ends[:, :, 0], "score_high": ends[:, :, 1]}
    return values | {name: v[:, None] for name, v in flags.items()}


def _summary(grid: StudyPlan, fits: dict[str, Any], k: int, alpha: float) -> dict[str, Any]:
    used = ~fits["failed"][:, 0]
    error, se = fits["estimate"][used, k] - grid.beta[k], fits["se"][used, k]
    row = {"truth": grid.beta[k]} | _mean("bias", error) | _standard_deviation(error)
    if grid.settings["se"] is not None:
        half = NormalDist().inv_cdf(1 - alpha / 2) * se
        row |= _mean("mean_se", se) | _share("coverage", np.abs(error) <= half, se)
        row |= _share("rejection", np.abs(fits["estimate"][used, k]) > half, se)
    if grid.score_alpha is not None:
        low, high = fits["score_low"][used, k], fits["score_high"][used, k]
        row |= _share("score_coverage", (low <= grid.beta[k]) & (grid.beta[k] <= high), low)
        widths = {"score_width": high - low}
        if grid.settings["se"] is not None:
            widths["width"] = 2 * NormalDist().inv_cdf(1 - alpha / 2) * se
        row |= {name: np.median(v) if len(v) else np.nan for name, v in widths.items()}
    return row | {
        "used": int(used.sum()),
        "failed": int((~used).sum()),
        "far": int(fits["far"].sum()),
        "warned": int((fits["status"][used] != "ok").sum()),
    }


def tabulate(grid: StudyPlan, pieces: Iterable[Piece], alpha: float) -> StudyResult:
    records = {(p.cell, p.first + k): fit for p in pieces for k, fit in enumerate(p.fits)}
    rows, frames, shape = [], [], (grid.n_datasets, len(grid.beta))
    for index, cell in enumerate(grid.cells):
        for name in grid.estimators:
            labels = {"n": cell.n, **cell.labels, "estimator": name}
            fits = _fits(grid, [records[index, k][name] for k in range(grid.n_datasets)])
            for k, coefficient in enumerate(cell.names):
                rows.append(labels | {"coefficient": coefficient} | _summary(grid, fits, k, alpha))
            columns = {"dataset": np.arange(shape[0])[:, None], "coefficient": cell.names, **fits}
            flat = {key: np.broadcast_to(v, shape).ravel() for key, v in columns.items()}
            frames.append(pd.DataFrame(labels | flat))
    result = StudyResult(rows)
    result.fits = pd.concat(frames, ignore_index=True)
    if grid.settings["se"] is None:
        del result.fits["se"]
    return result
