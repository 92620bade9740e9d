"""The nonparametric likelihood's maximum, in the form that suits a plan."""

from jax import Array

from .._kernels.masses import Spans, maximise
from .plan import Plan


def most_likely(
    plan: Plan, spans: Spans, w: Array, counts: Array, mass: Array
) -> tuple[Array, Array]:
    return maximise(spans, w, counts, mass, looped=plan.sequential)
