"""One BLAS thread while a method runs.

The interior-point methods make thousands of calls on small matrices, where waking a second
thread costs more than it gives. One thread also makes sums, and so plans, repeatable.
"""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_limit = ExitStack()
_n_runs = 0


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """The limit is the whole process's, so the last of any concurrent runs lifts it."""
    global _n_runs
    with _lock:
        if _n_runs == 0:
            _limit.enter_context(_controller().limit(limits=1, user_api="blas"))
        _n_runs += 1
    try:
        yield
    finally:
        with _lock:
            _n_runs -= 1
            if _n_runs == 0:
                _limit.close()


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()
