"""One run of the benchmark: its unit of time, its measurements, and the rows of its table."""

import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import inf, nan
from pathlib import Path
from typing import Any

from benchmarks.jobs import FAILED, NO_PLAN, Job, Result, measure
from benchmarks.real.cases import RTS, Case
from benchmarks.studies import STUDIES

logger = logging.getLogger(__name__)

UNIT_JOB = Job("textbook", "case39_epri")
_ROUNDING = 1e-6
_PEER_GAP = 1e-4


@dataclass(frozen=True)
class Row:
    """`met` is None where there is no target, or what it compares with was not measured.

    `reached` is the figure that the target is about. `unit` is `"P"` or `"T"`, if times are
    judged in one, and `unit_s` its length.
    """

    work: str
    job: Job
    result: Result
    target: str = ""
    met: bool | None = None
    reached: str = ""
    unit: str = ""
    unit_s: float = nan

    @property
    def within_known_bounds(self) -> bool | None:
        """None unless the job is a stored study with known bounds, solved as it stands."""
        job, result = self.job, self.result
        known = STUDIES.get(job.study, {})
        changed = job.flow != "dc" or job.uncertainty != "budget" or job.outages
        is_other = job.growth is not None or job.task == "rule program"
        if changed or is_other or "lower_bound" not in known or not result.objective > 0:
            return None
        slack = _ROUNDING if job.task == "run" else _PEER_GAP
        too_low = result.objective < known["lower_bound"] * (1 - slack)
        too_high = result.lower_bound > known["affine_upper_bound"] * (1 + slack)
        return not (too_low or too_high)


Rows = Iterator[Row]


def limited(limit_s: float) -> dict[str, float]:
    """A job's time limit, and a cap that ends it only once it has clearly not kept that."""
    return {"time_limit_s": limit_s, "cap_s": 1.25 * limit_s + 10}


@dataclass
class Bench:
    """Settings, and what has been measured so far. No job is measured twice.

    Attributes:
        given_unit_s: T, if it is not to be measured.
        patience: The time limit of a run, as a multiple of its target time.
        longest_s: No run gets a longer time limit, whatever its target.
        most_p: Nor, if its target is in P, a limit of more P than this.
        without: A heuristic that every run leaves out.
        rts_folder: RTS-GMLC's files.
        rsome_cap: RSOME's time cap, as a multiple of T.
        cases: The real studies, if not each group's own.
        check_s: The time limit for checking a plan after its run.
    """

    methods: tuple[str, ...] = ("affine", "exact")
    peers: bool = True
    given_unit_s: float | None = None
    patience: float = 1.0
    longest_s: float = inf
    most_p: float = inf
    without: str | None = None
    rts_folder: Path | None = None
    rsome_cap: float = 5.0
    cases: tuple[Case, ...] = ()
    check_s: float = 20.0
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

    def loop_s(self, case: Case) -> float:
        """P: the time of a loop of `rundcpp` over the outages of a real study."""
        result = self.result(self.real_job("outage loop", case))
        if result.status == FAILED:
            raise RuntimeError(f"P could not be measured on {case}: {result.message}")
        return result.time_s * result.figures["outages"] / result.figures["sampled"]

    def real_job(self, task: str, case: Case, **settings: Any) -> Job:
        folder = str(self.rts_folder) if case == RTS else None
        return Job(task, case.name, growth=case.growth, folder=folder, **settings)

    def result(self, job: Job) -> Result:
        if job not in self._results:
            self._results[job] = result = self.measure(replace(job, without=self.without))
            name = f"{job.task} {job.study}" + (f" {job.method}" if job.task == "run" else "")
            logger.info("%s: %s in %.2f s %s", name, result.status, result.time_s, result.message)
        return self._results[job]

    def limit_s(self, target_s: float) -> float:
        return min(self.patience * target_s, self.longest_s)

    def run_job(self, study: str, method: str, units: float, **settings: Any) -> Job:
        """A call of `run` whose target time is `units` × T."""
        return Job("run", study, method, **limited(self.limit_s(units * self.unit_s)), **settings)

    @staticmethod
    def in_time(is_reached: bool, job: Job, result: Result, target_s: float) -> bool | None:
        """None if a run falls short only under a limit that is shorter than its target."""
        if is_reached:
            return result.time_s <= target_s
        is_stopped = result.status in ("time_limit", NO_PLAN)
        return None if is_stopped and (job.time_limit_s or 0) < 0.999 * target_s else False
