"""Progress bars, on standard error."""

import sys
from typing import Any

# Work shorter than this many seconds shows no bar unless one is asked for.
_LONG = 2.0


def progress_bar(total: int, unit: str, show: bool | None, initial: int = 0) -> Any:
    """With `show=None`, a bar appears on a terminal or in a notebook once the work is long."""
    from tqdm import tqdm

    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    return tqdm(
        total=total,
        initial=initial,
        unit=unit,
        smoothing=0,  # work arrives in uneven bursts, so the mean rate predicts best
        disable=not (watched if show is None else show),
        delay=0 if show else _LONG,
        leave=bool(show),
    )
