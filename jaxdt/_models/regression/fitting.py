"""Fit validated samples, and wrap what the estimator finds in results."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from ..._data.options import (
    Options,
    check_combination,
    check_perturbations,
    make_options,
    require_within,
)
from ..._data.sample import Sample
from ..._data.seeds import Stream
from ..._rank.analysis import Analysis, analyse
from ..._rank.diagnostics.exponential_tail import exponential_tail
from ..._rank.diagnostics.limit_sensitivity import cut_findings, review_findings
from ..._resampling.findings import announce, dominant_weights
from .result import FitResult

if TYPE_CHECKING:
    from ..._data.formula.design_matrix import Design


def _reviewed(analysis: Analysis, sample: Sample, options: Options) -> Analysis:
    """Add the findings about dominant sampling weights, and about the limits."""
    obstacle = "perturbations" if options.perturbations is not None else None
    obstacle = "a weight function" if callable(options.weight) else obstacle
    findings = review_findings(
        analysis.findings, sample, analysis.iterates[0], analysis.rough_se, options.bounds, obstacle
    )
    cut = cut_findings(sample, analysis.iterates[0], analysis.rough_se, options.bounds)
    findings = exponential_tail(sample.at(analysis.params), findings) + findings
    weights = dominant_weights(sample.scheme, sample.labels.name)
    return replace(analysis, findings=(*cut, *weights, *findings))


def fit_samples(
    samples: Sequence[Sample],
    options: Options,
    seeds: Sequence[Stream],
    design: "Design | None" = None,
) -> list[FitResult]:
    """Fit samples of one shape together. Their warnings are kept, and not raised."""
    analyses = [
        _reviewed(analysis, sample, options)
        for analysis, sample in zip(analyse(samples, options, seeds), samples, strict=True)
    ]
    naive: Sequence[FitResult | None] = [None] * len(samples)
    if options.naive:
        plain = replace(options.for_naive(), bounds=samples[0].needed_bounds(options.bounds))
        naive = fit_samples([s.untruncated() for s in samples], plain, seeds, design)
    # A result keeps neither the caller's large array nor a function that may not pickle.
    weight = options.weight if isinstance(options.weight, str) else "custom"
    kept = replace(options, perturbations=None, weight=weight)
    return [
        FitResult(sample.at(analysis.params), kept, analysis, other, design)
        for sample, analysis, other in zip(samples, analyses, naive, strict=True)
    ]


def fit_sample(
    sample: Sample, settings: Mapping[str, Any], design: "Design | None" = None
) -> FitResult:
    options = make_options(len(sample.y), sample.names, **settings)
    require_within(sample.anchor()[0], sample.needed_bounds(options.bounds))
    check_combination(options, sample.scheme)
    if warning_log := check_perturbations(options.perturbations):
        record = replace(sample.record, warnings={**sample.record.warnings, **warning_log})
        sample = replace(sample, record=record)
    (result,) = fit_samples([sample], options, [options.seed], design)
    announce(result._analysis.findings)
    return result
