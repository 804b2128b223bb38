"""Independent tasks, one after another or on an executor. No failure costs another's result."""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future, wait
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

from pp_robust_tep.net.tables.rows import Findings
from pp_robust_tep.solvers.clock import handling_interrupts

Result = TypeVar("Result")

_POLL_S = 0.2  # on Windows, a wait without a timeout does not see Ctrl-C


def check_executor(executor: Any, findings: Findings) -> None:
    if executor is not None and not isinstance(executor, Executor):
        hint = "; for a Dask client, pass client.get_executor()" * hasattr(executor, "get_executor")
        message = f"must be a concurrent.futures.Executor or None; got {executor!r}{hint}"
        findings.refuse_argument("executor", message)


def run_tasks(
    tasks: Sequence[Callable[[], Result]], executor: Executor | None
) -> list[Result | BaseException]:
    """Each task's result or error; a `KeyboardInterrupt` for those that Ctrl-C cut short."""
    return _in_turn(tasks) if executor is None else _on_executor(tasks, executor)


def _in_turn(tasks: Sequence[Callable[[], Result]]) -> list[Result | BaseException]:
    outcomes: list[Result | BaseException] = [KeyboardInterrupt() for _ in tasks]
    with suppress(KeyboardInterrupt), _noting_interrupts() as interrupted:
        for place, task in enumerate(tasks):
            try:
                outcomes[place] = task()
            except Exception as error:
                if not interrupted.is_set():
                    outcomes[place] = error
            if interrupted.is_set():
                break
    return outcomes


def _on_executor(
    tasks: Sequence[Callable[[], Result]], executor: Executor
) -> list[Result | BaseException]:
    futures: list[Future[Result]] = []
    with suppress(KeyboardInterrupt):
        for task in tasks:
            futures.append(_submit(executor, task))
        while not all(future.done() for future in futures):
            wait(futures, timeout=_POLL_S)
    outcomes = [_outcome(future) for future in futures]
    for future in reversed(futures):
        future.cancel()
    return outcomes + [KeyboardInterrupt() for _ in tasks[len(futures) :]]


def _submit(executor: Executor, task: Callable[[], Result]) -> Future[Result]:
    try:
        return executor.submit(task)
    except Exception as error:  # a pool that lost a worker takes no more tasks
        future: Future[Result] = Future()
        future.set_exception(error)
        return future


def _outcome(future: Future[Result]) -> Result | BaseException:
    if not future.done() or future.cancelled():
        return KeyboardInterrupt()
    error = future.exception()
    return future.result() if error is None else error


@contextmanager
def _noting_interrupts() -> Iterator[threading.Event]:
    """Record Ctrl-C, since a run that catches it may still end as `optimal`."""
    interrupted = threading.Event()

    def note(*_: object) -> None:
        interrupted.set()
        raise KeyboardInterrupt

    with handling_interrupts(note):
        yield interrupted
