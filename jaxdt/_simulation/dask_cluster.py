"""Compute a study's pieces on a Dask cluster."""

from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import islice
from typing import Any

import jaxdt

from .._optional import require
from .configuration import StudyPlan
from .piece import Piece, PieceRange, compute

# Tasks that the scheduler holds at once.
_IN_FLIGHT = 10_000


@contextmanager
def connect(client: Any) -> Iterator[Any]:
    """The caller's client, left open; or one of our own, for an address or a cluster."""
    distributed = require("distributed", "dask", "A study on a cluster")
    if isinstance(client, distributed.Client):
        yield client
        return
    address = getattr(client, "scheduler_address", client)
    if not isinstance(address, str) or not address:
        raise ValueError(
            f"client is {client!r}. Give a distributed.Client, or a scheduler's address such as "
            "'tcp://127.0.0.1:8786'."
        )
    try:
        own = distributed.Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise OSError(
            f"No Dask scheduler answers at {address} ({error}). Check the address, and that the "
            "scheduler is running."
        ) from error
    with own:
        yield own


def _on_worker(version: str, grid: StudyPlan, task: PieceRange) -> Piece:
    if jaxdt.__version__ != version:
        raise ValueError(
            f"A worker has jaxdt {jaxdt.__version__} and the client has {version}, so their "
            "numbers could differ. Install the same version everywhere."
        )
    return compute(grid, task)


def on_cluster(
    client: Any, grid: StudyPlan, tasks: Sequence[PieceRange]
) -> Generator[Piece, None, None]:
    """Yield pieces as they finish. The scheduler gives a dead worker's tasks to another."""
    with connect(client) as dask:
        from distributed import KilledWorker, as_completed

        work, waiting = partial(_on_worker, jaxdt.__version__, grid), iter(tasks)
        running, finishing = set(), as_completed(loop=dask.loop)

        def submit(count: int) -> None:
            for task in islice(waiting, count):
                future = dask.submit(work, task, pure=False, priority=-task.first)
                running.add(future)
                finishing.add(future)

        try:
            submit(_IN_FLIGHT)
            for future in finishing:
                yield future.result()
                running.remove(future)
                submit(1)
        except KilledWorker as error:
            raise OSError(
                "Several workers in a row died on one piece of the study. Check that they can "
                "import jaxdt and the generator, and have 2 GB of memory each."
            ) from error
        finally:
            if dask.status == "running":
                dask.cancel(list(running))
