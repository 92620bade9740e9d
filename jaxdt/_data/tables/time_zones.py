"""Give dates with UTC offsets one time zone, which is all that a pandas column can have."""

import datetime
import zoneinfo
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import pandas as pd

# These are tried first, which is quicker and gives a familiar name to a common set of offsets.
_COMMON_ZONES = (
    *("Europe/London", "Europe/Berlin", "Europe/Athens", "Australia/Sydney"),
    *("America/New_York", "America/Chicago", "America/Denver", "America/Los_Angeles"),
)
# A zone is compared with this many dates, and with all of them only if those agree.
_SAMPLED_DATES = 20


def _zone_names() -> Iterator[str]:
    yield from _COMMON_ZONES
    yield from sorted(name for name in zoneinfo.available_timezones() if "/" in name)


def in_local_time(instants: pd.DatetimeIndex, clock: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Convert instants in UTC to a time zone in which they show the given clock times.

    Offsets that change with daylight saving time need a named zone. Any zone that has the right
    offset at every instant will do, since it keeps both the calendar days and the elapsed times.
    If there is none, as for dates from several countries, the clock times are returned alone.
    """
    offsets = clock - instants.tz_localize(None)
    if offsets.nunique() == 1:
        return instants.tz_convert(datetime.timezone(offsets[0].to_pytimedelta()))
    if instants.year.min() <= datetime.MINYEAR or instants.year.max() >= datetime.MAXYEAR:
        return clock  # named zones overflow at these dates, which are codes for "unknown"
    rows = np.linspace(0, len(instants) - 1, _SAMPLED_DATES).astype(int)
    rows = np.union1d(rows, np.flatnonzero(~offsets.duplicated()))
    sample = list(zip(instants[rows].floor("s").to_pydatetime(), offsets[rows], strict=True))
    for name in _zone_names():
        with suppress(zoneinfo.ZoneInfoNotFoundError):
            zone = zoneinfo.ZoneInfo(name)
            if all(instant.astimezone(zone).utcoffset() == offset for instant, offset in sample):
                local = instants.tz_convert(zone)
                if (local.tz_localize(None) == clock).all():
                    return local
    return clock
