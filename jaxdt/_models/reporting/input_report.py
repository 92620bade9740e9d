"""How every result says what it was given: the formula, the limits and the rows left out."""

from collections.abc import Mapping

from ..._data.record import UNNAMED, Dropped, Record
from ..._data.sampling import SamplingOptions
from ..._errors import name_rows

_REASONS = {
    "where": "by the condition {}",
    "count": "for a count of zero",
    "weight": "for a sampling weight of zero",
    "code": "for the code {}",
    "missing": "for no value in {}",
}


def _limits(record: Record) -> str:
    lower, upper = (
        f"{given:.15g}" if isinstance(given, float) else given
        for given in (record.lower, record.upper)
    )
    if lower is None or upper is None:
        return f"from {lower}" if lower else f"up to {upper}" if upper else "none"
    return "two arrays" if lower == upper == UNNAMED else f"{lower} to {upper}"


def sampling_facts(record: Record) -> dict[str, str]:
    facts, tallies = {}, record.tallies
    for option, given in record.sampling.items():
        by = "" if given == UNNAMED else f", by {given}"
        if option == "resolution":
            facts["Resolution"] = given if isinstance(given, str) else f"{given:.15g}"
        elif option in ("event", "detected"):
            side = "Right" if option == "event" else "Left"
            facts[f"{side}-censored"] = (
                f"{tallies.get(f'n_{option}', tallies.get('n_censored', 0)):,}{by}"
            )
        elif option == "counts":
            facts["Counts"] = f"from {tallies['n_rows']:,} rows of the table{by}"
        elif option == "sample_weight":
            size = tallies.get("n_effective")
            worth = "all equal" if size is None else f"effective sample size {size:,}"
            facts["Sampling weights"] = worth + by
        else:
            name = "clusters" if option == "cluster" else option
            facts[name.capitalize()] = f"{tallies[f'n_{name}']:,}{by}"
    return facts


def input_facts(record: Record) -> dict[str, str]:
    """The lines of a summary."""
    facts = {"Formula": record.formula} if record.formula else {}
    facts["Limits"] = _limits(record)
    if record.thresholds:
        facts["Limits tightened by"] = "; ".join(record.thresholds)
    if record.references:
        facts["Reference levels"] = "; ".join(f"{k} = {v}" for k, v in record.references.items())
    return facts | sampling_facts(record)


def rows_fact(used: int, record: Record) -> str:
    left_out = sum(len(each.rows) for each in record.dropped)
    return f"{used:,}" + (f" used, {left_out:,} left out" if left_out else "")


def _left_out(dropped: Dropped, noun: str) -> str:
    count, why = len(dropped.rows), _REASONS[dropped.reason].format(dropped.rule)
    return f"Left out {why}: {count:,}" + (f" ({name_rows(dropped.rows, noun)})." if count else ".")


def input_notes(record: Record, noun: str, warnings: Mapping[str, str]) -> list[str]:
    """The notes under a summary. The warning about dropped rows covers those with no value."""
    notes = [_left_out(each, noun) for each in record.dropped if each.reason != "missing"]
    return notes + [f"Warning: {line}" for text in warnings.values() for line in text.split("\n")]


def input_entries(record: Record) -> dict[str, object]:
    """The entries of `to_dict`."""
    return {
        "formula": record.formula,
        "lower": record.lower,
        "upper": record.upper,
        "thresholds": list(record.thresholds),
        "reference_levels": record.references,
        **{option: record.sampling.get(option) for option in SamplingOptions._fields},
        "n_censored": record.tallies.get("n_censored", 0),
        **{name: record.tallies.get(name) for name in ("n_clusters", "n_strata", "n_effective")},
        "n_dropped": sum(len(each.rows) for each in record.dropped),
        "dropped": [{**each._asdict(), "count": len(each.rows)} for each in record.dropped],
    }
