"""One step for each of many conditions, done here or on the user's executor.

A step depends on nothing but its arguments, and results come in the order asked for. So who does
which, though it depends on timing, has no bearing on any result.
"""

import os
import pickle
import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeVar
from uuid import uuid4

from pp_robust_tep import tuning
from pp_robust_tep.errors import warn
from pp_robust_tep.model.conditions import Condition
from pp_robust_tep.model.flows.base import FlowModel
from pp_robust_tep.model.problem import Problem
from pp_robust_tep.search.chunk import Chunk, Reply, Subject, package_version
from pp_robust_tep.solvers.clock import Stopped

_Subject = TypeVar("_Subject", bound=Subject)
_Given = TypeVar("_Given")
_Result = TypeVar("_Result")

_POLL_S = 0.1  # how soon a wait sees the time limit, or Ctrl-C


class Workers:
    """Serves one run. `executor` is a `concurrent.futures.Executor`, a Dask client, or None."""

    def __init__(self, executor: Any = None) -> None:
        # Unless told that tasks are impure, Dask hashes each to look for an equal one.
        is_client = hasattr(executor, "get_executor")
        self._executor = executor.get_executor(pure=False) if is_client else executor
        self._greetings: list[Future[str]] = []
        self._job: _Job | None = None
        self._shipments: dict[FlowModel, _Shipment] = {}
        self._key, self._n_failures = uuid4().hex, 0

    def map(
        self,
        step: Callable[[_Subject, Condition, _Given], _Result],
        subject: _Subject,
        given: Mapping[Condition, _Given],
    ) -> Iterator[tuple[Condition, _Result]]:
        """If the subject's clock stops it, what is finished comes out of turn before `Stopped`."""
        self._job = job = _Job(step, subject, given)
        try:
            for condition in given:
                while condition not in job.results:
                    subject.clock.check()
                    self._hand_out(job)
                    if any(condition in chunk.given for chunk in job.running.values()):
                        self._wait(job)
                    else:
                        job.do_here(condition)
                    self._collect(job)
                yield condition, job.results.pop(condition)
        except Stopped:
            yield from job.results.items()
            raise
        finally:
            job.abandon()
            self._job = None

    def close(self) -> None:
        """Leave nothing of ours in the executor's queue. It stays open, as it is the user's."""
        for future in self._greetings:
            future.cancel()
        if self._job is not None:
            self._job.abandon()

    def _hand_out(self, job: "_Job") -> None:
        """One chunk per worker, so that none waits in a queue while its time runs out."""
        if self._executor is None:
            return
        with self._surviving(job):
            if not job.n_workers and job.is_worth_sharing and self._have_started():
                job.n_workers = _count_workers(self._executor)
            while job.waiting and len(job.running) < job.n_workers:
                key = self._shipment_of(job.subject.stages.problem).key
                self._submit(job, job.next_chunk(key))

    def _have_started(self) -> bool:
        """A new process takes seconds to import the package. Meanwhile, work goes on here."""
        if not self._greetings:
            for _ in range(max(_count_workers(self._executor), 1)):
                self._greetings.append(self._executor.submit(package_version))
            wait(self._greetings, tuning.WAIT_FOR_WORKERS_S, FIRST_COMPLETED)
        return any(future.done() for future in self._greetings)

    def _submit(self, job: "_Job", chunk: Chunk) -> None:
        chunk.time_limit_s = job.subject.clock.remaining_s
        job.running[self._executor.submit(chunk)] = chunk

    def _wait(self, job: "_Job") -> None:
        if not wait(job.running, _POLL_S, FIRST_COMPLETED).done:
            with self._surviving(job):
                # Dask keeps the tasks of its last worker until another one comes.
                if not _count_workers(self._executor):
                    raise BrokenExecutor("no worker is left")

    def _collect(self, job: "_Job") -> None:
        for future in [future for future in job.running if future.done()]:
            if (chunk := job.running.pop(future, None)) is None:
                continue
            with self._surviving(job):
                if isinstance(error := future.exception(), KeyboardInterrupt | SystemExit):
                    raise BrokenExecutor("a worker was interrupted") from error
                if (reply := future.result()) is not None:
                    job.take(chunk, reply)
                else:
                    # An executor cannot address a worker, but the one that asks is the idle one.
                    problem = self._shipment_of(job.subject.stages.problem).pickled
                    self._submit(job, replace(chunk, problem=problem))

    def _shipment_of(self, problem: Problem) -> "_Shipment":
        """Problems of one flow model differ only in what no step reads, such as costs."""
        if problem.flow not in self._shipments:
            self._shipments[problem.flow] = _Shipment(problem, (self._key, len(self._shipments)))
        return self._shipments[problem.flow]

    @contextmanager
    def _surviving(self, job: "_Job") -> Iterator[None]:
        """Whatever goes wrong on the executor, `map` does those conditions here."""
        try:
            yield
        except Exception as error:
            self._n_failures += 1
            if isinstance(error, BrokenExecutor) or self._n_failures >= tuning.WORKER_FAILURES:
                self._executor = None
                job.abandon()
            # Ctrl-C in a terminal reaches a pool's processes too.
            if self._n_failures == 1 and not job.subject.clock.must_stop:
                warn(
                    f"the executor failed ({type(error).__name__}: {error}); its outages are "
                    "checked in this process instead, which takes longer and gives the same result"
                )


class _Shipment:
    def __init__(self, problem: Problem, key: tuple[str, int]) -> None:
        self.problem, self.key = problem, key

    @cached_property
    def pickled(self) -> bytes:
        return pickle.dumps(self.problem)


class _Job:
    """One call of `map`: which conditions wait, which are out, and how long one takes."""

    def __init__(
        self, step: Callable[..., Any], subject: Subject, given: Mapping[Condition, Any]
    ) -> None:
        self._step, self.subject, self._given = step, subject, given
        self.waiting = deque(given)
        self.running: dict[Future[Reply | None], Chunk] = {}
        self.results: dict[Condition, Any] = {}
        self.n_workers = 0
        """0 until the job is shared."""
        self._key, self._n_done, self._spent_s = uuid4().hex, 0, 0.0

    @property
    def is_worth_sharing(self) -> bool:
        is_timed = self._n_done > 0 and self._spent_s >= tuning.WORK_TIMED_S
        left_s = len(self.waiting) * self._pace_s
        return is_timed and len(self.waiting) > 1 and left_s >= tuning.WORK_WORTH_SHARING_S

    def do_here(self, condition: Condition) -> None:
        if self.waiting and self.waiting[0] == condition:
            self.waiting.popleft()
        if not self._n_done:
            _ = self.subject.shared  # it is set up once, which says nothing of the pace
        start_s = time.perf_counter()
        self.results[condition] = self._step(self.subject, condition, self._given[condition])
        self._count(1, time.perf_counter() - start_s)

    def next_chunk(self, problem_key: tuple[str, int]) -> Chunk:
        """Chunks shrink towards the end, so that the workers finish together."""
        size = min(int(tuning.CHUNK_S / self._pace_s), len(self.waiting) // self.n_workers)
        conditions = [self.waiting.popleft() for _ in range(max(size, 1))]
        given = {condition: self._given[condition] for condition in conditions}
        return Chunk(problem_key, self._key, self._pickled, given, package_version())

    def take(self, chunk: Chunk, reply: Reply) -> None:
        results = reply.results(self.subject)
        self.results.update(zip(chunk.given, results, strict=False))
        self._count(len(results), reply.time_s)

    def abandon(self) -> None:
        while self.running:
            future, chunk = self.running.popitem()
            chunk.is_abandoned = True
            future.cancel()

    def _count(self, n_done: int, time_s: float) -> None:
        self._n_done, self._spent_s = self._n_done + n_done, self._spent_s + time_s

    @property
    def _pace_s(self) -> float:
        return max(self._spent_s, 1e-9) / max(self._n_done, 1)

    @cached_property
    def _pickled(self) -> bytes:
        return pickle.dumps((self.subject.stages.topology, self.subject.twin, self._step))


def _count_workers(executor: Any) -> int:
    """`Executor` has no public way to ask. A wrong count costs only time."""
    if hasattr(client := getattr(executor, "_client", None), "nthreads"):
        return sum(client.nthreads().values())  # type: ignore[union-attr]
    return getattr(executor, "_max_workers", None) or os.cpu_count() or 1
