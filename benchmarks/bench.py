"""One run of the benchmark: its unit of time, its measurements, and the rows of its table."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from benchmarks.jobs import FAILED, Job, Result, measure
from benchmarks.studies import STUDIES

logger = logging.getLogger(__name__)

UNIT_JOB = Job("textbook", "case39_epri")
_ROUNDING = 1e-6
_PEER_GAP = 1e-4


@dataclass(frozen=True)
class Row:
    """`met` is None where there is no target, or what it compares with was not measured."""

    work: str
    job: Job
    result: Result
    target: str = ""
    met: bool | None = None

    @property
    def within_known_bounds(self) -> bool | None:
        """None unless the job is a stored study with known bounds, solved as it stands."""
        job, result = self.job, self.result
        known = STUDIES.get(job.study, {})
        changed = job.flow != "dc" or job.uncertainty != "budget" or job.outages
        if changed or "lower_bound" not in known or not result.objective > 0:
            return None
        slack = _ROUNDING if job.task == "run" else _PEER_GAP
        too_low = result.objective < known["lower_bound"] * (1 - slack)
        too_high = result.lower_bound > known["affine_upper_bound"] * (1 + slack)
        return not (too_low or too_high)


@dataclass
class Bench:
    """Settings, and what has been measured so far. No job is measured twice.

    Attributes:
        given_unit_s: T, if it is not to be measured.
        patience: The time limit of a run, as a multiple of its target time.
        rsome_cap: RSOME's time cap, as a multiple of T.
    """

    methods: tuple[str, ...] = ("affine", "exact")
    peers: bool = True
    given_unit_s: float | None = None
    patience: float = 1.5
    rsome_cap: float = 5.0
    measure: Callable[[Job], Result] = measure
    _results: dict[Job, Result] = field(default_factory=dict)

    @cached_property
    def unit_s(self) -> float:
        """T: the textbook method's time on the 39-bus study."""
        if self.given_unit_s:
            return self.given_unit_s
        result = self.result(UNIT_JOB)
        if result.status == FAILED:
            raise RuntimeError(f"T could not be measured: {result.message}")
        return result.time_s

    def result(self, job: Job) -> Result:
        if job not in self._results:
            self._results[job] = result = self.measure(job)
            name = f"{job.task} {job.study}" + (f" {job.method}" if job.task == "run" else "")
            logger.info("%s: %s in %.2f s %s", name, result.status, result.time_s, result.message)
        return self._results[job]

    def run_job(self, study: str, method: str, limit: float, **settings: Any) -> Job:
        """A call of `run` with a time limit of `limit` × T. The cap only catches a hang."""
        limit_s = limit * self.unit_s
        return Job("run", study, method, time_limit_s=limit_s, cap_s=2 * limit_s + 60, **settings)
