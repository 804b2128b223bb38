"""The processes of `--workers`."""

import multiprocessing
import signal
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager


@contextmanager
def process_pool(n_workers: int | None) -> Iterator[Executor | None]:
    """None for a single worker, which this process can be itself."""
    if n_workers is None or n_workers == 1:
        yield None
        return
    earlier = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(
        n_workers,
        multiprocessing.get_context("spawn"),  # a fork would copy the solver without its threads
        # Ctrl-C reaches every process of a terminal, and only this one should answer it.
        initializer=signal.signal,
        initargs=(signal.SIGINT, signal.SIG_IGN),
    )
    try:
        yield pool
    finally:
        # The answer is there, so whatever a worker still does would only hold it up.
        for process in set(multiprocessing.active_children()) - earlier:
            process.terminate()
        pool.shutdown(cancel_futures=True)
