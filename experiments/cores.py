"""A Dask cluster on this machine, with each worker process held to a core of its own."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

from distributed import Client


@contextmanager
def one_process_a_core() -> Iterator[Client]:
    settings = {"host": "127.0.0.1", "dashboard_address": None, "memory_limit": None}
    with Client(threads_per_worker=1, set_as_default=False, **settings) as client:
        if hasattr(os, "sched_setaffinity"):
            for worker, core in zip(client.nthreads(), os.sched_getaffinity(0), strict=False):
                client.run(os.sched_setaffinity, 0, {core}, workers=[worker])
        yield client
