"""The use of cores: one BLAS thread while a method runs, and two of our own for series of LPs.

The interior-point methods make thousands of calls on small matrices, where waking a second
thread costs more than it gives. One thread also makes sums, and so plans, repeatable.
"""

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

N_THREADS = 2
"""Fixed, so that the split of a task, and with it the plan, does not depend on the machine."""

_Result = TypeVar("_Result")
_lock = threading.Lock()
_limit = ExitStack()
_n_runs = 0


def in_threads(task: Callable[..., _Result], *arguments: Iterable[Any]) -> list[_Result]:
    """As `map`. It pays where `task` spends its time in HiGHS."""
    with ThreadPoolExecutor(N_THREADS) as pool:
        return list(pool.map(task, *arguments))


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
