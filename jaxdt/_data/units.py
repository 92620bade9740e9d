"""Physical units. They are stored as text, so astropy is imported only to convert them."""

import itertools
import math
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple, TypeAlias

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
# A factor this close to a conversion is taken for it, as 365 is for the 365.25 days of a year.
_FACTOR_TOLERANCE = 0.01


class UnitError(DataError):
    """Two quantities cannot be brought to one unit."""


class Rescaled(NamedTuple):
    """The unknown unit of a quantity that was multiplied or divided by a plain number.

    ``days / 2`` is still in days, and ``days / 365.25`` is in years. The arithmetic alone does not
    say which kind of division was meant.
    """

    source: str
    factor: float  # NaN if it differs from row to row


Unit: TypeAlias = str | Rescaled | None


def unit_of(values: object) -> str | None:
    """The unit of an astropy, pint or unyt quantity. Durations are days."""
    if getattr(getattr(values, "dtype", None), "kind", "") == "m":
        return DAYS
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
        from astropy import units

        source, target = units.Unit(old), units.Unit(new)
    except (ImportError, ValueError):
        return None
    if not source.is_equivalent(target):
        return None
    return lambda values: np.asarray(source.to(target, values))


def rescaled(unit: Unit, factor: Floats) -> Unit:
    """The unit of a quantity after it is multiplied by numbers that have no unit."""
    if unit is None or np.isin(np.abs(factor[~np.isnan(factor)]), (0, 1)).all():
        return unit  # a change of sign, or a condition that switches the quantity on and off
    source, earlier = _as_rescaled(unit)
    total = earlier * abs(float(factor)) if np.ndim(factor) == 0 else np.nan
    return source if math.isclose(total, 1) else Rescaled(source, total)


def _as_rescaled(unit: str | Rescaled) -> Rescaled:
    return unit if isinstance(unit, Rescaled) else Rescaled(unit, 1.0)


def source_unit(unit: str | Rescaled) -> str:
    """The unit before any rescaling."""
    return _as_rescaled(unit).source


def _need_no_conversion(one: str | Rescaled, other: str | Rescaled) -> bool:
    """Whether both come from one unit, or their factors are themselves the conversion."""
    old, new = _as_rescaled(one), _as_rescaled(other)
    if (function := converter(old.source, new.source)) is None:
        return False
    ratio = float(function(np.ones(1))[0])
    return ratio == 1 or math.isclose(ratio * new.factor, old.factor, rel_tol=_FACTOR_TOLERANCE)


def convert(values: Floats, old: Unit, new: Unit, name: str) -> Floats:
    """Convert `values` from `old` to `new`. If either is None, they are returned unchanged.

    A rescaled quantity is never converted: it is returned unchanged, or refused.
    """
    if old is None or new is None:
        return values
    if isinstance(old, Rescaled) or isinstance(new, Rescaled):
        if _need_no_conversion(old, new):
            return values
        raise UnitError(
            f"{name} is in {_describe(old)} where {_describe(new)} is needed. Multiplying or "
            "dividing may or may not have changed the unit, so nothing is converted. Compute that "
            "part as a new column, and give it its unit."
        )
    if (function := converter(old, new)) is None:
        raise UnitError(
            f"{name} is in {old!r} where {new!r} is needed, and astropy is absent or cannot "
            "convert one to the other. Convert it yourself, and give both the same unit."
        )
    return function(values)


def _describe(unit: str | Rescaled) -> str:
    return f"a multiple of {unit.source!r}" if isinstance(unit, Rescaled) else repr(unit)


def require_target(unit: Unit, limits: Iterable[Unit], response: str) -> None:
    """Refuse limits in two different units if the response has no unit to convert them to."""
    found = [limit for limit in limits if limit]
    if unit is None and len(set(found)) > 1 and not _need_no_conversion(*found):
        raise UnitError(
            f"The limits are in {_describe(found[0])} and {_describe(found[1])}, and {response} "
            "has no unit to convert them to. Give it its unit."
        )


def unlike_pair(units: Mapping[str, Unit]) -> tuple[str, str] | None:
    """Two columns that measure the same thing in different units, if there are any."""
    known = [(name, source_unit(unit)) for name, unit in units.items() if unit]
    for (one, old), (other, new) in itertools.combinations(known, 2):
        if (function := converter(old, new)) and function(np.ones(1)) != 1:
            return f"{one}, in {old}", f"{other}, in {new}"
    return None
