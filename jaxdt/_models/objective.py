"""`fit_objective`: minimise and resample any sum over rows or over pairs of rows."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import optax
from numpy.typing import ArrayLike

from .._data.functions.objective import objective_rows
from .._data.functions.parameters import read_start
from .._data.labels import Labels, columns_as_rows
from .._data.options import ByName, check_perturbations, check_resampling, require_fitting_weights
from .._data.record import Record
from .._data.sampling import SamplingOptions
from .._data.seeds import Seed
from .._errors import DataError, DataWarning, warn
from .._resampling.findings import announce, dominant_weights, few_clusters
from .._resampling.inference import Inference
from .._resampling.objective.analysis import Resampling, analyse
from .._resampling.units import resampling_units
from .._runtime import device
from .._runtime.objective import Objective, require_optimizer
from .._runtime.out_of_memory import guarded
from .reporting.input_report import rows_fact, sampling_facts
from .results.base import Result


class ObjectiveResult(Result):
    """What `fit_objective` returns. Parameters are labelled as in `start`."""

    _title = "Minimum of an objective"

    def __init__(
        self,
        inference: Inference,
        record: Record,
        labels: Labels,
        nobs: int,
        about: dict[str, Any],
    ) -> None:
        self._fit, self._record, self._labels = inference, record, labels
        self._nobs, self._about = nobs, about

    @property
    def _inference(self) -> Inference:
        return self._fit

    @property
    def _input(self) -> tuple[Record, Labels]:
        return self._record, self._labels

    @property
    def nobs(self) -> int:
        """The number of rows used, each as often as its count."""
        return self._nobs

    @property
    def loss(self) -> float:
        """The objective at the estimate, summed over the rows or the ordered pairs."""
        return float(self._about["loss"])

    @property
    def success(self) -> bool:
        """Whether the estimate converged to a single local minimum. That is a test, not a proof.

        A search has converged when its gradient is small beside the gradient's own standard
        deviation, or, among kinks, when p + 3 steps in a row are small beside the standard errors.
        Small is 0.00001 for the estimate, and 0.01 for each replicate in `converged`.
        """
        return not self.warnings.keys() & {"no_minimum", "unconverged"}

    @property
    def device(self) -> str:
        """Where the fit was computed: "cpu", or the accelerator's name."""
        return str(self._about["device"])

    def _facts(self) -> dict[str, str]:
        over = "ordered pairs" if self._about["pairs"] else "rows"
        return {
            "Objective": f"{self._about['objective']}, summed over {over}",
            **sampling_facts(self._record),
            "Rows": rows_fact(self.nobs, self._record),
            "Estimate": "converged" if self.success else "NOT a single minimum",
            "Loss": f"{self.loss:.11g}",
            "Standard errors": self._errors_fact(),
        }

    def _entries(self) -> dict[str, object]:
        return {**self._about, "success": self.success}


def fit_objective(
    objective: Callable[..., Any],
    data: object,
    start: ByName,
    *,
    pairs: bool = False,
    cluster: ArrayLike | str | None = None,
    strata: ArrayLike | str | None = None,
    counts: ArrayLike | str | None = None,
    sample_weight: ArrayLike | str | None = None,
    se: str | None = "auto",
    n_resamples: int = 500,
    seed: Seed = 0,
    perturbations: ArrayLike | None = None,
    optimizer: optax.GradientTransformation | None = None,
    batch_size: int | None = None,
    progress: bool | None = None,
) -> ObjectiveResult:
    """Minimise a JAX function summed over rows or over pairs, and find its standard errors.

    The function may be smooth or piecewise linear. The search is local, and needs no scaling of the
    parameters. Replicates refit under random weights, as one batch.

    Args:
        objective: ``objective(params, row)``, or with `pairs`, ``objective(params, i, j)`` for two
            different rows. It returns one number, and should be continuous in `params`.
        data: A data frame, an array, or a dict or tuple of arrays, with one entry for each row.
            A row has the same form, and a data frame's row is a dict.
        start: A first guess, as an array or as a dict of numbers and arrays. The objective gets
            `params` in the same form.
        pairs: Whether to sum over the ordered pairs of rows.
        cluster, counts, sample_weight: As for `fit`. Each may also name a column of `data`.
        strata: Likewise. Only rows of one stratum are paired, so it needs `pairs`.
        se, n_resamples, batch_size, progress: As for `fit`.
        seed: An integer, a NumPy Generator or a JAX key, for the replicates' weights.
        perturbations: Your own weights W, of shape (replicates, n). A row takes W_i, whose variance
            must be its squared mean. A pair takes W_i + W_j, and needs four times that variance.
        optimizer: An optax transformation to run first, in the estimate and in each replicate. It
            works on whitened parameters, for which the curvature is near one. BFGS then continues
            from the lowest point that it found.

    Returns:
        The estimate and its standard errors, with methods for tables, tests and intervals.

    Raises:
        DataError: The objective is not a scalar, is not finite at `start`, is flat in a parameter,
            or falls without bound. Or the data do not have one entry for each row.
        ValueError: An option is invalid.

    Warns:
        IdentificationWarning: The objective levels off with no single minimum, or a standard error
            rests on very few rows or clusters.
        ConvergenceWarning: The estimate or a replicate did not converge.

    Examples:
        >>> import jaxdt
        >>> values = list(range(99))
        >>> result = jaxdt.fit_objective(lambda p, y: (y - p["mean"]) ** 2, values, {"mean": 0})
        >>> round(float(result.params["mean"]), 4)
        49.0
    """
    arguments = locals()
    if strata is not None and not pairs:
        raise DataError(
            "strata= limits which rows are paired, so it needs pairs=True. For a sum over rows, "
            "give each stratum a parameter of its own, or use cluster=."
        )
    require_optimizer(optimizer)
    parameters, point = read_start(start)
    sampling = SamplingOptions(None, None, cluster, strata, counts, sample_weight)
    rows = objective_rows(objective, data, parameters, point, bool(pairs), sampling)
    given = {name: arguments[name] for name in Resampling._fields}
    given["perturbations"] = columns_as_rows(perturbations, rows.labels.rows)
    check_resampling(given, n := int(rows.kept.sum()))
    stratum = np.zeros(n, int) if rows.scheme.stratum is None else rows.scheme.stratum
    scheme = rows.scheme.take(order := np.argsort(stratum, kind="stable"))
    doubts = check_perturbations(given["perturbations"], pairs)
    if given["perturbations"] is not None:
        require_fitting_weights(given["perturbations"][0], rows.scheme)
        given["perturbations"] = given["perturbations"][0][:, order]

    def work() -> ObjectiveResult:
        columns = [column[order] for column in rows.columns.values()]
        sizes, copies = scheme.sizes(n), scheme.copies(n)
        compiled = Objective(rows.traced, columns, sizes, copies, stratum[order], bool(pairs))
        shares = compiled.begin(point)
        record = rows.screened(shares[np.argsort(order)])
        units = resampling_units(scheme, n, np.zeros((n, 1)))
        follower = None if optimizer is None else compiled.follower(optimizer)
        found, fit = analyse(
            compiled, units, point, shares, parameters.names, Resampling(**given), follower
        )
        findings = [*fit.findings, *dominant_weights(rows.scheme, rows.labels.name)]
        findings += few_clusters(scheme) * (se is not None)
        about = {
            "objective": getattr(objective, "__name__", type(objective).__name__),
            "pairs": bool(pairs),
            "loss": found.values[-1],
            "device": device.description(),
        }
        record = replace(record, warnings={**record.warnings, **doubts})
        fit = fit._replace(findings=tuple(findings))
        return ObjectiveResult(fit, record, rows.labels, scheme.total(n), about)

    result = guarded(work, n, progress)
    if gaps := result.warnings.get("missing"):
        warn(gaps, DataWarning)
    announce(result._inference.findings)
    return result
