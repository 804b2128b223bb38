"""The time limit and Ctrl-C, as one signal that every long loop checks."""

import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager


class Stopped(Exception):
    """Unwinds a method when time is up or the user has interrupted."""


class Clock:
    """Wall time since creation, against an optional limit."""

    def __init__(self, time_limit_s: float | None = None) -> None:
        self._start_s = time.perf_counter()
        self.time_limit_s = math.inf if time_limit_s is None else time_limit_s
        self.interrupted = False

    @property
    def elapsed_s(self) -> float:
        return time.perf_counter() - self._start_s

    @property
    def remaining_s(self) -> float:
        return self.time_limit_s - self.elapsed_s

    @property
    def must_stop(self) -> bool:
        return self.interrupted or self.remaining_s <= 0

    def check(self) -> None:
        if self.must_stop:
            raise Stopped

    @contextmanager
    def catching_interrupts(self) -> Iterator[None]:
        """Turn the first Ctrl-C into a request to stop; a second one raises as usual."""

        def request_stop(*_: object) -> None:
            self.interrupted = True
            signal.signal(signal.SIGINT, signal.default_int_handler)

        with handling_interrupts(request_stop):
            yield


@contextmanager
def handling_interrupts(handler: Callable[..., None]) -> Iterator[None]:
    """Send Ctrl-C to `handler`, unless this thread cannot, or the caller has a handler already."""
    in_main_thread = threading.current_thread() is threading.main_thread()
    if not in_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    signal.signal(signal.SIGINT, handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
