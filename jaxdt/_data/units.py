"""Physical units. They are stored as text, so astropy is imported only to convert them."""

import itertools
from collections.abc import Callable, Iterable, Mapping

import numpy as np

from .._errors import DataError
from .._types import Floats

DAYS = "d"
# Spellings that files use and astropy does not know.
_SPELLINGS = {
    **dict.fromkeys(("day", "days"), DAYS),
    **dict.fromkeys(("week", "weeks"), "wk"),
    **dict.fromkeys(("year", "years", "yrs"), "yr"),
    **dict.fromkeys(("hour", "hours"), "h"),
    **dict.fromkeys(("mag", "mags", "magnitude", "magnitudes"), "mag"),
}


def unit_of(values: object) -> str | None:
    """The unit of an astropy quantity or column, or of a pint or unyt quantity."""
    if isinstance(values, np.ndarray):
        unit = getattr(values, "unit", None)
        unit = getattr(values, "units", None) if unit is None else unit
    elif hasattr(type(values), "magnitude") and hasattr(values, "units"):
        unit = format(values.units, "~")
    else:
        return None
    return None if unit is None else str(unit).strip() or None


def converter(old: str, new: str) -> Callable[[Floats], Floats] | None:
    """The function that takes numbers from one unit to the other, if there is one."""
    old, new = (_SPELLINGS.get(unit.casefold(), unit) for unit in (old, new))
    # Plain magnitudes, such as a distance modulus, add to those of any system, such as mag(AB).
    if old == new or ("mag" in (old, new) and old[:3] == new[:3]):
        return lambda values: values
    try:
        from astropy.units import Unit

        source, target = Unit(old), Unit(new)
    except (ImportError, ValueError):
        return None
    if not source.is_equivalent(target):
        return None
    return lambda values: np.asarray(source.to(target, values))


def convert(values: Floats, old: str | None, new: str | None, name: str) -> Floats:
    """Convert `values` from `old` to `new`. If either is None, they are returned unchanged."""
    if old is None or new is None:
        return values
    if (function := converter(old, new)) is None:
        raise DataError(
            f"{name} is in {old!r} where {new!r} is needed, and astropy is absent or cannot "
            "convert one to the other. Convert it yourself, and give both the same unit."
        )
    return function(values)


def require_target(unit: str | None, limits: Iterable[str | None], response: str) -> None:
    """Refuse limits in two different units if the response has no unit to convert them to."""
    if unit is None and len(found := sorted(set(filter(None, limits)))) > 1:
        raise DataError(
            f"The limits are in {found[0]!r} and {found[1]!r}, and {response} has no unit to "
            "convert them to. Give it its unit."
        )


def unlike_pair(units: Mapping[str, str | None]) -> tuple[str, str] | None:
    """Two columns that measure the same thing in different units, if there are any."""
    known = [(name, unit) for name, unit in units.items() if unit]
    for (one, old), (other, new) in itertools.combinations(known, 2):
        if (function := converter(old, new)) and function(np.ones(1)) != 1:
            return f"{one}, in {old}", f"{other}, in {new}"
    return None
