"""Does one job. Each task imports and builds what it needs, then returns the call to be timed."""

import importlib
import json
import resource
import signal
import sys
import time
import tracemalloc
from collections.abc import Callable
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import pandapower as pp
import pandapower.networks

import pp_robust_tep as tep
from benchmarks.jobs import MB_PER_RSS_UNIT, Call, Job, Result
from benchmarks.nets import investment_study, load_samples, study_net
from benchmarks.peers import textbook
from benchmarks.planning import planned
from benchmarks.real import tasks as real_tasks
from benchmarks.real import year
from benchmarks.studies import STUDIES, Study, read_classic, read_study
from pp_robust_tep.search.plans.heuristics import HEURISTICS

CVAR_ALPHA = 0.95
SHEDDING_COST_PER_MWH = 1000.0
EMERGENCY_RATING_PERCENT = 120.0
_TO_FIRST_RULE_S = 300.0
"""The run that yields a rule program is not timed, so no cap would end it."""


def _problem(job: Job) -> tuple[Study, pp.pandapowerNet]:
    if job.study.startswith("ieee24"):
        net = tep.networks.ieee24(fixed_dispatch=job.study.endswith("fixed"))
        return investment_study(net), net
    study = read_study(job.study) if job.study in STUDIES else read_classic(Path(job.study))
    net = study_net(study if job.uncertainty == "budget" else replace(study, kappa=0))
    if job.uncertainty == "cvar":
        tep.create_cvar_uncertainty(net, load_samples(net, job.n_samples), CVAR_ALPHA)
    return study, net


def _planning(job: Job, study: Study, net: pp.pandapowerNet) -> Call:
    options: dict[str, Any] = {
        "method": job.method,
        "flow": job.flow,
        "gap": job.gap,
        "operating_hours": study.operating_hours,
        "time_limit_s": job.time_limit_s,
    }
    if job.outages:
        options["shedding_cost"] = SHEDDING_COST_PER_MWH
        options["contingencies"] = tep.Contingencies(
            emergency_rating_percent=EMERGENCY_RATING_PERCENT
        )

    return lambda: planned(net, **options)


def _run(job: Job) -> Call:
    return _planning(job, *_problem(job))


def _evaluate(job: Job) -> Call:
    study, net = _problem(job)
    _planning(job, study, net)()
    samples = load_samples(net, job.n_samples)
    return _finishing(lambda: tep.evaluate(net, samples))


def _textbook(job: Job) -> Call:
    study, _ = _problem(job)
    solve = textbook.column_and_constraint_generation if study.kappa else textbook.big_m_milp

    def call() -> Result:
        lower, upper = solve(study)
        return Result("optimal", lower_bound=lower, objective=upper, gap=1 - lower / upper)

    return call


def _rsome(job: Job) -> Call:
    model = importlib.import_module("benchmarks.peers.rsome_model")
    study = read_study(job.study)
    return lambda: Result("optimal", objective=model.affine_objective(study))


def _rule_program(job: Job) -> Call:
    rule_solvers = importlib.import_module("benchmarks.peers.rule_solvers")
    run = _run(replace(job, method="affine", time_limit_s=_TO_FIRST_RULE_S))
    return rule_solvers.solving(job.method, run)


def _power_flow(job: Job) -> Call:
    net = _pandapower_case(job)
    return _finishing(lambda: pp.rundcpp(net))


def _reading(job: Job) -> Call:
    net = _pandapower_case(job)
    return _finishing(lambda: tep.validate(net))


def _traced_reading(job: Job) -> Call:
    read = _reading(job)

    def call() -> Result:
        tracemalloc.start()
        return replace(read(), allocated_mb=tracemalloc.get_traced_memory()[1] / 1e6)

    return call


def _pandapower_case(job: Job) -> pp.pandapowerNet:
    """One power flow comes first, so that no timing holds pandapower's one-off start-up."""
    pp.rundcpp(pandapower.networks.case9())
    return getattr(pandapower.networks, job.study)()


def _finishing(work: Callable[[], object]) -> Call:
    def call() -> Result:
        work()
        return Result("done")

    return call


TASKS = {
    "run": _run,
    "evaluate": _evaluate,
    "textbook": _textbook,
    "rsome": _rsome,
    "rundcpp": _power_flow,
    "read": _reading,
    "traced read": _traced_reading,
    "rule program": _rule_program,
    "year": year.task,
    **real_tasks.TASKS,
}


def main(job: Job, answer: Path) -> None:
    HEURISTICS[:] = [own for own in HEURISTICS if own.__name__ != job.without]
    call = TASKS[job.task](job)
    # With no handler set, the alarm ends this process even inside a solver.
    signal.setitimer(signal.ITIMER_REAL, job.cap_s or 0)
    start = time.perf_counter()
    result = call()
    time_s = time.perf_counter() - start
    signal.setitimer(signal.ITIMER_REAL, 0)
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * MB_PER_RSS_UNIT
    result = result() if callable(result) else result
    answer.write_text(json.dumps(asdict(replace(result, time_s=time_s, peak_mb=peak_mb))))


if __name__ == "__main__":
    main(Job(**json.loads(sys.argv[1])), Path(sys.argv[2]))
