"""How `run` behaves as a call: what it touches and prints, and how it stops."""

import copy
import gc
import logging
import multiprocessing
import signal
import subprocess
import sys
from pathlib import Path

import pandas as pd
import psutil
import pytest

import pp_robust_tep as tep
from benchmarks.nets import study_net
from benchmarks.studies import HOURS_PER_YEAR, STUDIES, read_study
from pp_robust_tep.proof.monitor import Monitor
from tests import oracle
from tests.acceptance.checks import (
    METHODS,
    alternating_case,
    assert_valid_bounds,
    close_to,
    first,
    solve,
    solved,
)
from tests.acceptance.small_grids import triangle
from tests.oracle import known

CASE = alternating_case(6, "switching")


def assert_within_known_bounds(summary, name):
    assert_valid_bounds(summary, STUDIES[name]["lower_bound"], STUDIES[name]["affine_upper_bound"])


def assert_same_inputs(net, before):
    assert [key for key in net if key not in before and not key.startswith("res_")] == []
    for key, old in before.items():
        if isinstance(old, pd.DataFrame):
            pd.testing.assert_frame_equal(net[key], old, obj=key)
        else:
            assert repr(net[key]) == repr(old), key


@pytest.mark.parametrize(
    "options",
    [{}, {"method": "exact"}, {"flow": "path"}, {"contingencies": "n-1", "shedding_cost": 99}],
    ids=str,
)
def test_run_changes_nothing_but_its_own_results(options):
    net = oracle.to_net(CASE)
    before = copy.deepcopy(net)
    solve(net, **options)
    assert_same_inputs(net, before)


def test_using_the_results_changes_nothing():
    net, _ = solved(CASE)
    before = copy.deepcopy(net)
    tep.dispatch(net, load=1.1 * net.load.p_mw)
    tep.apply_plan(net, load=1.1 * net.load.p_mw).load["p_mw"] = 0.0
    tep.to_pyomo(net)
    assert_same_inputs(net, before)


def test_a_second_run_leaves_nothing_of_the_first():
    net, _ = solved(CASE, flow="path")
    assert len(net.res_path)
    solve(net)
    assert len(net.get("res_path", ())) == 0


def test_the_summary_mirrors_res_tep():
    net, summary = solved(CASE, operating_hours=10)
    ((_, row),) = net.res_tep.iterrows()
    for column, value in row.dropna().items():
        assert getattr(summary, column) == value
    assert summary.n_constraints > 0 and summary.n_variables > 0 and summary.time_s > 0
    assert "optimal" in str(summary)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("gap", first(1, [0.3, 0.02]))
@pytest.mark.parametrize("seed", first(2, [1, 4, 6]))
def test_a_loose_gap_still_gives_proven_bounds(seed, gap, method):
    case = alternating_case(seed)
    best = oracle.optimum(case, method=method)
    net, summary = solved(case, method=method, gap=gap)
    assert summary.objective >= best.objectives[oracle.plan_of(case, net)] * (1 - 1e-7)
    assert summary.gap == pytest.approx(1 - summary.lower_bound / summary.objective, abs=1e-9)
    assert summary.gap <= gap
    assert (net.res_tep_progress.lower_bound <= best.objective * (1 + 1e-7)).all()
    assert (net.res_tep_progress.upper_bound.dropna() >= best.objective * (1 - 1e-7)).all()


@pytest.mark.parametrize("options", [{}, {"method": "exact"}, {"flow": "path"}], ids=str)
def test_nothing_is_printed(options, capfd, caplog):
    net = tep.networks.garver6y()
    capfd.readouterr()
    solve(net, progress=None, **options)
    assert capfd.readouterr() == ("", "")
    assert [one.message for one in caplog.records if not one.name.startswith("pp_robust_tep")] == []


def test_the_progress_bar_shows_the_gap_when_asked_for(capfd):
    solved(CASE, progress=True)
    printed = capfd.readouterr()
    assert "gap" in printed.err
    assert printed.out == ""


@pytest.mark.parametrize("method", METHODS)
def test_a_time_limit_gives_an_error_before_the_first_plan_and_valid_bounds_after(
    method, monkeypatch
):
    name, report = "case118_ieee", Monitor.report
    net, options = (
        study_net(read_study(name)),
        {"method": method, "operating_hours": HOURS_PER_YEAR},
    )
    with pytest.raises(tep.TimeLimitError):
        solve(net, time_limit_s=0, **options)
    assert len(net.get("res_candidate_line", ())) == 0

    def run_out_at_the_first_plan(monitor, *bounds, **named):
        report(monitor, *bounds, **named)
        if monitor.upper < float("inf"):
            monitor.time_limit_s = 0

    monkeypatch.setattr(Monitor, "report", run_out_at_the_first_plan)
    summary = solve(net, time_limit_s=3600, **options)
    assert summary.status == "time_limit"
    assert_within_known_bounds(summary, name)


class CtrlC(logging.Handler):
    """Presses Ctrl-C at the given log record."""

    def __init__(self, at_record):
        super().__init__()
        self.records_left = at_record

    def emit(self, record):
        self.records_left -= 1
        if self.records_left == 0:
            signal.raise_signal(signal.SIGINT)


@pytest.mark.parametrize("method", METHODS)
def test_ctrl_c_keeps_the_best_certified_plan(method, caplog):
    case = known.AFFINE_COSTS_MORE if method == "exact" else CASE
    best, logger = oracle.optimum(case, method=method), logging.getLogger("pp_robust_tep")
    caplog.set_level(logging.DEBUG, logger.name)
    solved(case, method=method)
    usual_handler, statuses = signal.getsignal(signal.SIGINT), set()
    for at_record in range(1, min(len(caplog.records), 15) + 1):
        logger.addHandler(handler := CtrlC(at_record))
        try:
            net, summary = solved(case, method=method)
        except KeyboardInterrupt:
            continue  # No plan yet, or the search was already over.
        finally:
            logger.removeHandler(handler)
        statuses.add(summary.status)
        assert_valid_bounds(summary, best.objectives[oracle.plan_of(case, net)], best.objective)
    assert "interrupted" in statuses
    assert signal.getsignal(signal.SIGINT) is usual_handler


INTERRUPTED_RUN = """
import os, signal, threading
import pp_robust_tep as tep
from pp_robust_tep.proof.monitor import Monitor
from benchmarks.nets import study_net
from benchmarks.studies import read_study

net = study_net(read_study("case1354_pegase"))
signal.signal(signal.SIGINT, signal.default_int_handler)
threading.Timer(3, os.kill, (os.getpid(), signal.SIGINT)).start()
try:
    print(tep.run(net, operating_hours=8760, gap=1e-9).status)
except KeyboardInterrupt:
    print("no plan yet")
"""


@pytest.mark.skipif(sys.platform == "win32", reason="os.kill cannot send Ctrl-C there")
def test_ctrl_c_stops_a_long_run():
    root = Path(__file__).parents[2]
    command = [sys.executable, "-c", INTERRUPTED_RUN]
    child = subprocess.run(command, cwd=root, capture_output=True, text=True, timeout=180)
    assert (child.returncode, child.stderr) == (0, "")
    assert child.stdout.strip() in ("interrupted", "no plan yet")


@pytest.mark.parametrize("method", METHODS)
def test_ties_are_broken_the_same_way_every_time(method):
    first, second = (tep.networks.garver6y(greenfield=True) for _ in range(2))
    for net in (first, second):
        solve(net, method=method)
    for table in ("res_candidate_line", "res_dispatch", "res_dispatch_rule", "res_tep_branch"):
        pd.testing.assert_frame_equal(first[table], second[table])


def answer(net):
    return solve(net).objective, tuple(net.res_candidate_line.circuits)


def test_many_runs_in_one_process_then_in_two_workers():
    net = oracle.to_net(triangle([oracle.Candidate(oracle.Branch(0, 2, 0.2, 40), 50)]))
    tep.create_budget_uncertainty(net, 1, deviation_percent=10)
    answers, memory_mb = set(), []
    for n_runs in (20, 60):
        answers.update(answer(net) for _ in range(n_runs))
        gc.collect()
        memory_mb.append(psutil.Process().memory_info().rss / 1e6)
    ((cost, circuits),) = answers
    assert (cost, circuits) == (close_to(1150), (1,))
    assert memory_mb[1] - memory_mb[0] < 8

    # A fork inherits the solver's thread pool without its threads: the usual cause of a deadlock.
    start = "fork" if sys.platform == "linux" else "spawn"
    with multiprocessing.get_context(start).Pool(2) as workers:
        assert set(workers.map_async(answer, [net] * 6).get(timeout=180)) == answers
