"""A chunk of conditions, as it travels to a worker and is worked off there."""

import io
import math
import pickle
import sys
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Protocol

from pp_robust_tep.errors import TepError
from pp_robust_tep.model.conditions import Condition
from pp_robust_tep.model.problem import Problem
from pp_robust_tep.recourse.stages import Stages
from pp_robust_tep.solvers.clock import Clock, Stopped
from pp_robust_tep.solvers.threads import single_threaded_blas


class Subject(Protocol):
    """Works on one built grid. Factorisations cannot be pickled, so a worker makes a twin."""

    stages: Stages
    clock: Clock

    @property
    def twin(self) -> Callable[[Stages, Clock], "Subject"]: ...

    @property
    def shared(self) -> Sequence[object]:
        """What results may refer to. The twin's come back as the subject's own."""


@dataclass(frozen=True)
class Reply:
    """The results of a chunk's first conditions: all, unless time ran out or a solver failed."""

    pickled: bytes
    time_s: float

    def results(self, subject: Subject) -> list[Any]:
        class Unpickler(pickle.Unpickler):
            def persistent_load(self, place: int) -> object:
                return subject.shared[place]

        return Unpickler(io.BytesIO(self.pickled)).load()


@dataclass(eq=False, repr=False)
class Chunk:
    """A task for an executor. It gives None on a worker that lacks the problem."""

    problem_key: tuple[str, int]
    """The run, and which of its problems."""
    job_key: str
    job: bytes
    """The pickled topology, the maker of the twin, and the step."""
    given: dict[Condition, Any]
    version: str
    time_limit_s: float = math.inf
    problem: bytes | None = None
    is_abandoned: bool = False
    """Only a worker in the caller's process sees this change."""

    def __call__(self) -> Reply | None:
        if self.version != package_version():
            raise TepError(f"a worker has version {package_version()}, not {self.version}")
        run_key, place = self.problem_key
        if _kept.run_key != run_key:
            _kept.run_key, _kept.problems = run_key, {}
        if place not in _kept.problems:
            if self.problem is None:
                return None
            _kept.problems[place] = pickle.loads(self.problem)
        _kept.clock.start(self)
        with single_threaded_blas():
            if _kept.job_key != self.job_key:
                topology, twin, step = pickle.loads(self.job)
                subject = twin(Stages(_kept.problems[place], topology), _kept.clock)
                _kept.subject, _kept.step, _kept.job_key = subject, step, self.job_key
            results = []
            # The caller does the rest, and so meets any error just where it would on its own.
            with suppress(Stopped, TepError):
                for condition, given in self.given.items():
                    _kept.clock.check()
                    results.append(_kept.step(_kept.subject, condition, given))
            return Reply(_pickled(results, _kept.subject), _kept.clock.elapsed_s)


def package_version() -> str:
    """Also the first task of a worker, which has to import the package for it."""
    return sys.modules["pp_robust_tep"].__version__


def _pickled(results: list[Any], subject: Subject) -> bytes:
    places = {id(own): place for place, own in enumerate(subject.shared)}

    class Pickler(pickle.Pickler):
        def persistent_id(self, value: object) -> int | None:
            return places.get(id(value))

    Pickler(file := io.BytesIO()).dump(results)
    return file.getvalue()


class _ChunkClock(Clock):
    """A twin keeps its clock, so this one starts anew with each chunk."""

    def start(self, chunk: Chunk) -> None:
        super().__init__(chunk.time_limit_s)
        self._chunk = chunk

    @property
    def must_stop(self) -> bool:
        return self._chunk.is_abandoned or super().must_stop


class _Kept(threading.local):
    """All that a worker's thread keeps: the latest run's problems, and the latest twin."""

    problems: dict[int, Problem]
    subject: Subject
    step: Callable[..., Any]

    def __init__(self) -> None:
        self.run_key, self.job_key, self.clock = "", "", _ChunkClock()


_kept = _Kept()
