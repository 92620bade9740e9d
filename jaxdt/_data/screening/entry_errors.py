"""Input that is valid but probably not meant: totals, missing-value codes and distant limits.

Each test is built to stay silent on clean data. `experiments/false_alarms.py` measures how often
it does not.
"""

import re
from collections.abc import Callable, Iterator, Mapping

import numpy as np

from ..._types import Flags, Floats
from ..labels import Labels
from ..record import WarningLog
from ..tables.missing_codes import HUGE, spell_code

# With fewer rows, nothing can be told from chance.
_MIN_ROWS = 10
# Codes as surveys and catalogues write them: -1, 9, 99, -99.9, 888, 997, and the ends of types.
_CODE = re.compile(r"-?(9+(\.9+)?|9+[678]|77+|88+)|-(1|10{2,})|-?3276[78]|65535|-?214748364[78]")
# A file may have codes for "refused", "unknown" and "not asked" side by side.
_MOST_CODES = 3
# A total, a mean, a median and a standard deviation may all stand under a table.
_FOOTER_ROWS = 4
# A row at the top or the foot is a total or an average if an ordinary row would match as well
# with less than this probability.
_CHANCE = 2e-4
# The best match among all n rows has had n tries, so it must beat this probability divided by n
# (Bonferroni's correction). In a long table some ordinary row is always very near the mean.
_CHANCE_ANYWHERE = 1e-3
# A sum of float32 values, or of values printed to six digits, is good to about this share.
_SUM_ERROR = 1e-6
# Limits are distant if nine in ten lie this many ranges of the responses beyond all of them.
_DISTANT, _MOST = 3.0, 0.9
# Units of one quantity mostly differ by more than this factor.
_UNIT_RATIO = 100
# A limit this many ranges away is a stand-in for infinity, and no unit is so far from another.
_BOUNDLESS = 1e15


def _last_digit(value: float) -> float:
    """The place of the last digit that the value needs, but at most that of the units."""
    digits, _, power = f"{value:.11e}".partition("e")  # beyond twelve digits, sums differ anyway
    return min(1.0, 10.0 ** (int(power) - len(digits.rstrip("0").partition(".")[2])))


def _rounding_step(value: float, target: float) -> float | None:
    """The precision to which `value` equals `target`, or None if it is not `target` rounded."""
    if not abs(value - target) <= 0.5 + _SUM_ERROR * abs(value):
        return None
    digit, error = _last_digit(value), abs(value - target)
    return max(digit, 2 * error) if error <= max(0.501 * digit, _SUM_ERROR * abs(value)) else None


def _chance_of_match(columns: list[Floats], row: int, others: slice | Flags) -> float:
    """The rough probability that an ordinary row is as near the sums or means of the `others`.

    It is 1 unless the row holds the rounded sum in every column, or the rounded mean in every one.
    """
    chances = {"sum": 1.0, "mean": 1.0}
    for column in columns:
        value, rest = float(column[row]), column[others]
        rest = rest[np.isfinite(rest)]
        if not len(rest) or not (scale := float(rest.std())):
            continue
        # A long tail inflates the standard deviation, so the median distance is used if smaller.
        scale = min(scale, float(np.median(np.abs(rest - value)))) or _last_digit(value)
        targets = {"sum": float(rest.sum()), "mean": float(rest.mean())}
        # A value far beyond every other is rare itself, and could have been any number that size.
        far = abs(value) > _DISTANT * np.abs(rest).max()
        rarity = scale / abs(value) / len(rest) if far else 1.0
        tied = float(np.mean(rest == value))  # a value that other rows share is no rarer than that
        chances = {
            kind: chance * max(tied, rarity * min(1.0, step / scale))
            for kind, chance in chances.items()
            if (step := _rounding_step(value, targets[kind]))
        }
        if not chances:
            return 1.0
    return min(chances.values())


def summary_rows(columns: list[Floats]) -> Flags:
    """The rows that hold the totals or the averages of the others."""
    first, n = columns[0], len(columns[0])
    found, known = np.zeros(n, bool), np.isfinite(first)
    if (count := np.count_nonzero(known)) < _MIN_ROWS:
        return found
    first = first if count == n else np.where(known, first, 0.0)
    with np.errstate(over="ignore", invalid="ignore"):
        total = float(first.sum())

        def is_candidate(row: int, rest: float, size: int) -> bool:
            value = float(first[row])
            return bool(_rounding_step(value, rest) or _rounding_step(value, rest / size))

        rest, size = total, int(count)
        for row in range(n - 1, n - 1 - _FOOTER_ROWS, -1):
            rest, size = rest - float(first[row]), size - int(known[row])
            if is_candidate(row, rest, size) and (
                _chance_of_match(columns, row, slice(row)) <= _CHANCE
            ):
                found[row:] = True  # the rows under a summary are not data either
        if found[-1]:
            return found
        # Sorting moves such a row, but it is still half of the whole sum, or the whole mean.
        for row in {0, *(int(np.abs(first - total / parts).argmin()) for parts in (2, count))}:
            if is_candidate(row, total - float(first[row]), int(count) - 1):
                threshold = _CHANCE if row == 0 else _CHANCE_ANYWHERE / count
                found[row] = _chance_of_match(columns, row, np.arange(n) != row) <= threshold
    return found


def _is_code(value: float) -> bool:
    return abs(value) >= HUGE or bool(_CODE.fullmatch(spell_code(value)))


def _stands_apart(code: float, count: int, rest: Floats) -> bool:
    """Whether a code that occurs `count` times is too far from the ordered `rest` to be data."""
    span, gap = rest[-1] - rest[0], max(rest[0] - code, code - rest[-1])
    if span == 0:
        return False
    # Among whole numbers a 9 or a 99 may be the end of a long tail, so it must lie further out.
    # Among fractional values such a round number is unlikely to occur by chance.
    whole = code == round(code) and bool((rest == np.round(rest)).all())
    if code < 0 <= rest[0] and (code <= -9 or not whole):  # the only negative value
        return code <= -9 or count > 1 or gap > span / 4
    if not whole:
        return gap > span / 2
    if code == -1 and rest[0] > 0 and count > 1:
        return gap > span / 4 and gap > 2 * np.diff(np.unique(rest))[0]
    return gap > span * (_DISTANT if abs(code) < 10 or (count == 1 and abs(code) < 900) else 1)


def _codes_at_end(ordered: Floats, sign: int, is_code: Callable[[float], bool]) -> list[float]:
    """The codes among the greatest of ``sign * ordered``, as values of `ordered`."""
    rest, found = ordered, []
    for _ in range(_MOST_CODES):
        value = float(rest[-1 if sign > 0 else 0])
        edge = int(np.searchsorted(rest, value, "left" if sign > 0 else "right"))
        rest = rest[:edge] if sign > 0 else rest[edge:]
        count = len(ordered) - len(rest)
        if len(rest) < _MIN_ROWS // 2:
            break
        found.append(value)
        if is_code(value):
            if _stands_apart(value, count, _without_codes(rest, -sign, is_code)):
                return found
            continue
        # Any other number is suspect if it recurs, ten ranges from a column of many values.
        distant = abs(value - rest[-1 if sign > 0 else 0]) > 10 * (rest[-1] - rest[0])
        if count > 1 and value and distant and len(np.unique(rest)) >= _MIN_ROWS:
            return found
        break
    return []


def _without_codes(ordered: Floats, sign: int, is_code: Callable[[float], bool]) -> Floats:
    """Drop a large code at the column's other end, since it would inflate the range."""
    value = float(ordered[-1 if sign > 0 else 0])
    inner = ordered[ordered != value] if abs(value) >= 99 and is_code(value) else ordered
    return inner if len(inner) else ordered


def missing_codes(values: Floats, is_code: Callable[[float], bool] = _is_code) -> list[float]:
    """The values that look like codes for "missing", and lie far from the rest of the column."""
    ordered = np.sort(values)
    if len(values) and not -np.inf < ordered[0] <= ordered[-1] < np.inf:
        ordered = ordered[np.isfinite(ordered)]
    if len(ordered) < _MIN_ROWS:
        return []
    ends = {-1: ordered[:2].tolist(), 1: ordered[:-3:-1].tolist()}
    sides = [sign for sign, (last, before) in ends.items() if last == before or is_code(last)]
    return [code for sign in sides for code in _codes_at_end(ordered, sign, is_code)]


def distant_limits(y: Floats, lower: Floats, upper: Floats) -> Iterator[tuple[str, Flags]]:
    """Each side whose finite limits are all far from the responses, and the rows that have one.

    A lower limit of zero is a natural bound, and never suspect.
    """
    least, most = y.min(), y.max()
    if len(y) < _MIN_ROWS or least == most:
        return
    margin = _DISTANT * (float(most) - float(least))
    lowest, highest = lower.min(), lower.max()
    # Beside positive responses, limits in a larger unit lie near zero, and still vary by row.
    if 0 < lowest < highest < least / _UNIT_RATIO and highest / least < (least / most) ** _DISTANT:
        yield "lower", lower > 0
        return
    if lowest >= least - margin and upper.max() <= most + margin:
        return
    span = most - least + 2 * np.diff(np.unique(y)).min()  # rounding hides a step at each end
    sides = {"lower": (least - lower) / span, "upper": (upper - most) / span}
    given = {side: away < _BOUNDLESS for side, away in sides.items()}
    given["lower"] &= lower != 0
    counts = {side: np.count_nonzero(rows) for side, rows in given.items()}
    far = {
        side: np.count_nonzero(given[side] & (away > _DISTANT)) > _MOST * counts[side]
        for side, away in sides.items()
    }
    if far["upper"] and counts["lower"] and not far["lower"] and least > 0:
        # Fluxes span decades, so beside a lower limit that fits, the upper is judged in ratios.
        far["upper"] = np.median(upper[given["upper"]]) / most > (most / least) ** _DISTANT
    yield from ((side, given[side]) for side in sides if far[side])


def warn_of_summary_rows(
    rows: Flags, labels: Labels, warning_log: WarningLog, title: str | None = None
) -> None:
    if rows.any():
        called = f" ({title[:40]!r})" if title else ""
        warning_log.add(
            "summary_row",
            f"The table seems to have totals or averages in {labels.name(rows)}{called}, and they "
            "are fitted as data. Remove them.",
        )


def warn_of_codes(
    columns: Mapping[str, Floats],
    labels: Labels,
    warning_log: WarningLog,
    remedy: Callable[[float], str] = lambda code: "drop those rows",
    *,
    limits: bool = False,
) -> None:
    """Warn of each likely code for a missing value. `remedy` words the advice for a code."""
    for name, values in columns.items():
        for code in missing_codes(values):
            if limits and abs(code) >= HUGE:
                continue
            warning_log.add(
                "missing_code",
                f"{name} is {spell_code(code)} in {labels.name(values == code)}, far from its "
                "other values. If that is a code for a missing value, "
                + remedy(code)
                + (", and if it means no limit, write -inf or inf." if limits else "."),
            )


def warn_of_distant_limits(
    y: Floats, lower: Floats, upper: Floats, labels: Labels, warning_log: WarningLog
) -> None:
    for side, rows in distant_limits(y, lower, upper):
        typical = np.median((lower if side == "lower" else upper)[rows])
        warning_log.add(
            "distant_limits",
            f"The {side} limit of {labels.response} is about {typical:.4g} in {labels.name(rows)}, "
            f"while {labels.response} runs from {y.min():.4g} to {y.max():.4g}, so it truncates "
            "nothing. Check that it is on the response's scale and in its unit, or leave it out.",
        )
