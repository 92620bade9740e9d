"""Progress bars, and a status line for work of unknown length, on standard error."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

# Work shorter than this many seconds shows nothing unless a bar is asked for.
_LONG = 2.0

# What any thread is in the middle of, latest last.
_bars: list[Any] = []
_activities: list[str] = []


def _watched() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


@contextmanager
def progress_bar(total: int, unit: str, show: bool | None, initial: int = 0) -> Iterator[Any]:
    """With `show=None`, a bar appears on a terminal or in a notebook once the work is long."""
    from tqdm import tqdm

    with tqdm(
        total=total,
        initial=initial,
        unit=unit,
        smoothing=0,  # work arrives in uneven bursts, so the mean rate predicts best
        miniters=0,
        position=0,
        disable=not (_watched() if show is None else show),
        delay=0 if show else _LONG,
        leave=bool(show),
    ) as bar:
        _bars.append(bar)
        try:
            yield bar
        finally:
            _bars[:] = [other for other in _bars if other is not bar]


@contextmanager
def activity(name: str) -> Iterator[None]:
    """Name the block's work in the status line."""
    _activities.append(name)
    try:
        yield
    finally:
        _activities.remove(name)


@contextmanager
def status_line(show: bool | None) -> Iterator[Callable[[], None]]:
    """A function to call while waiting. It shows what is being done, and for how long so far."""
    if show is False or not _watched():
        yield lambda: None
        return
    from tqdm import tqdm

    with tqdm(bar_format="jaxdt: {desc} [{elapsed}]", delay=_LONG, leave=False, position=0) as line:

        def refresh() -> None:
            doing = "".join(_activities[-1:])
            if bars := [bar for bar in _bars if not bar.disable]:
                bars[-1].set_postfix_str(doing, refresh=False)
                bars[-1].update(0)
            else:
                line.set_description_str(doing or "solving", refresh=False)
                line.update(0)

        yield refresh
