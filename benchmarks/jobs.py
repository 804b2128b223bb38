"""What to measure, and how to measure it in a process of its own. Needs Linux or macOS."""

import json
import os
import signal
import subprocess
import sys
import tempfile
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from math import isnan, nan
from pathlib import Path

CAPPED, FAILED, INFEASIBLE, NO_PLAN = "capped", "failed", "infeasible", "no plan in time"
MB_PER_RSS_UNIT = 1e-6 if sys.platform == "darwin" else 1024e-6


@dataclass(frozen=True)
class Job:
    """One measurement.

    Attributes:
        task: A key of `benchmarks.worker.TASKS`.
        study: A PGLib study, `"ieee24"`, `"ieee24 fixed"`, or a folder of CSV files.
        uncertainty: `"budget"`, `"cvar"` or `"none"`.
        n_samples: Hours of synthetic load, for a CVaR set or for `evaluate`.
        time_limit_s: Passed to `run`.
        cap_s: The process is stopped after this long in the timed call.
        repetition: Tells equal jobs apart, so that each is measured.
        without: The name of one of the package's `HEURISTICS`, which is left out.
        growth: Makes `study` a real one, on the unedited PGLib file. What follows is for those.
        islanding: As in `Contingencies`; None for the intact grid alone.
        redispatch: What may be done after an outage: a key of `real.nets.REDISPATCH`.
        folder: RTS-GMLC's files, for a study on them.
        candidate_share: Of the branches, the most congested first.
        has_periods: Whether load grows over periods, each with its states.
        check: What is done with the plan after the timed call: a key of `real.checks.CHECKS`.
        check_s: The time limit for that.
    """

    task: str
    study: str
    method: str = "affine"
    gap: float = 1e-4
    flow: str = "dc"
    uncertainty: str = "budget"
    n_samples: int = 0
    outages: bool = False
    time_limit_s: float | None = None
    cap_s: float | None = None
    repetition: int = 0
    without: str | None = None
    growth: float | None = None
    islanding: str | None = None
    redispatch: str = "free"
    folder: str | None = None
    cost_at: str = "worst"
    discount_rate: float = 0.0
    operating_hours: float = 0.0
    grid_gap: float | None = None
    candidate_share: float = 1.0
    has_periods: bool = False
    check: str | None = None
    check_s: float = 0.0


@dataclass(frozen=True)
class Result:
    """`time_s` covers the timed call alone; `peak_mb` the whole process until then."""

    status: str
    time_s: float = nan
    lower_bound: float = nan
    objective: float = nan
    gap: float = nan
    first_plan_s: float = nan
    plan: str = ""
    peak_mb: float = nan
    allocated_mb: float = nan
    """The most that the call itself held at once, where that was traced."""
    message: str = ""
    investment: float = nan
    grid_gap: float = nan
    progress: list[list[float]] = field(default_factory=list)
    """The rows of `res_tep_progress`: seconds, lower bound and upper bound."""
    figures: dict[str, float] = field(default_factory=dict)
    """Whatever else the task counts."""

    def first_s(self, holds: Callable[[float, float], bool]) -> float:
        """When the lower and upper bound first met a condition; NaN if they never did."""
        history = *self.progress, (self.time_s, self.lower_bound, self.objective)
        return min((time_s for time_s, *bounds in history if holds(*bounds)), default=nan)


Call = Callable[[], Result | Callable[[], Result]]
"""What is timed. It may return a further call, which checks its work and is not timed."""


def measure(job: Job) -> Result:
    with tempfile.TemporaryDirectory() as folder:
        answer, log = Path(folder, "result.json"), Path(folder, "log.txt")
        command = [sys.executable, "-m", "benchmarks.worker", json.dumps(asdict(job)), str(answer)]
        with log.open("w") as output:
            root = Path(__file__).parents[1]
            child = subprocess.Popen(command, cwd=root, stdout=output, stderr=output)
            # Unlike Popen.wait, wait4 tells the peak memory, even of a process that was stopped.
            _, status, usage = os.wait4(child.pid, 0)
        child.returncode = os.waitstatus_to_exitcode(status)
        if child.returncode == 0:
            result = Result(**json.loads(answer.read_text()))
        elif child.returncode == -signal.SIGALRM:
            result = Result(CAPPED, job.cap_s or nan)
        else:
            result = Result(FAILED, message=f"exit code {child.returncode}\n{log.read_text()}")
    peak_mb = usage.ru_maxrss * MB_PER_RSS_UNIT
    return replace(result, peak_mb=peak_mb) if isnan(result.peak_mb) else result
