"""Choose the class of problem that fits some samples."""

from collections.abc import Sequence

from .._data.functions.nonlinear import NonlinearSample
from .._data.sample import Sample
from .._types import Floats
from .linear import linear_problem
from .nonlinear.problem import NonlinearProblem, locate
from .standardise import stacked
from .standardised import Standardised


def standardise(
    samples: Sequence[Sample], bounds: Floats | None = None
) -> list[tuple[list[int], Standardised]]:
    """The samples in groups of one shape and class, each with its positions among them."""
    if isinstance(samples[0], NonlinearSample):  # which is fitted alone
        return [([0], NonlinearProblem.of(samples[0], bounds))]
    return [(members, linear_problem(fields)) for members, fields in stacked(samples, bounds)]


def standardise_one(sample: Sample) -> Standardised:
    return standardise([sample])[0][1]


def located(sample: Sample, bounds: Floats | None) -> Sample:
    """The sample with any nonlinear model linearised at a minimum in the lowest basin."""
    return locate(sample, bounds) if isinstance(sample, NonlinearSample) else sample
