"""A certified plan outlives failures, a lack of memory is explained, and bounds never cross."""

import copy
from functools import cache

import pandapower as pp
import pytest

import pp_robust_tep as tep
from pp_robust_tep.api import planning, posing, security, solving
from pp_robust_tep.net.results import answer, write
from pp_robust_tep.proof.bounds import Bounds
from pp_robust_tep.proof.evidence import MasterBound
from pp_robust_tep.search.method import Method

N_1 = {"contingencies": "n-1", "operating_hours": 0}


def raising(error):
    def fail(*_, **__):
        raise error

    return fail


@cache
def _town():
    net, line = pp.create_empty_network(), (1.0, 0.0, 10.0, 0.0, 1.0)
    source, town = pp.create_buses(net, 2, 110.0)
    pp.create_ext_grid(net, source, min_p_mw=0.0, max_p_mw=200.0)
    pp.create_load(net, town, 80.0)
    pp.create_line_from_parameters(net, source, town, *line, max_loading_percent=100.0)
    tep.create_candidate_line_from_parameters(
        net, source, town, *line, construction_cost=7.0, max_circuits=2, max_loading_percent=100.0
    )
    return net


def town():
    """It hangs on one line, so it needs a second, at 7."""
    return copy.deepcopy(_town())


@pytest.mark.surviving_bugs
@pytest.mark.parametrize("error", [IndexError("a bug"), MemoryError("no room")])
@pytest.mark.parametrize(
    ("owner", "name", "empty"),
    [
        (Method, "polish", []),
        (solving, "binding_conditions", []),
        (write, "checked_operation", ["res_dispatch", "res_tep_branch"]),
        (write, "flow_tables", ["res_tep_branch"]),
        (write, "contingency_tables", ["res_contingency"]),
        (write, "checksum_table", []),
        (answer, "describe_plan", []),
        (planning, "warn_of_overloaded_switches", []),
    ],
)
def test_a_later_failure_costs_only_its_own_tables(monkeypatch, owner, name, empty, error):
    monkeypatch.setattr(owner, name, raising(error))
    with pytest.warns(tep.TepWarning, match=f"{type(error).__name__}: {error}"):
        summary = tep.run(net := town(), **N_1)
    assert (summary.status, summary.objective) == ("optimal", 7)
    assert summary.lower_bound == pytest.approx(7)
    assert net.res_candidate_line.circuits.tolist() == [1]
    tables = ("res_tep", "res_dispatch", "res_tep_branch", "res_contingency")
    assert [table for table in tables if net[table].empty] == empty
    assert "nothing to build" not in str(summary).lower()


def test_a_solver_that_fails_to_find_the_worst_demand_costs_no_plan(monkeypatch):
    def polish_then_break(method):
        polish(method)
        fail = raising(tep.SolverError("HiGHS ended with 'Unknown'"))
        monkeypatch.setattr(type(method.bounds.problem.uncertainty.set), "maximisers", fail)

    polish, expected = Method.polish, tep.run(tep.networks.garver6y())
    monkeypatch.setattr(Method, "polish", polish_then_break)
    with pytest.warns(tep.TepWarning, match="Unknown"):
        summary = tep.run(tep.networks.garver6y())
    assert (summary.objective, summary.lower_bound) == (expected.objective, expected.lower_bound)


@pytest.mark.parametrize("crosses", [False, True])
def test_the_sdp_keeps_its_plan_and_withdraws_a_crossed_bound(monkeypatch, crosses):
    def take_badly(bounds, evidence):
        take(bounds, evidence)
        if bounds.incumbent is not None:
            monkeypatch.undo()
            if not crosses:
                raise tep.SolverError("Clarabel failed")
            take(bounds, MasterBound(1e6))

    pytest.importorskip("clarabel")
    take = Bounds.take
    monkeypatch.setattr(Bounds, "take", take_badly)
    with pytest.warns(tep.TepWarning, match="withdrawn" if crosses else "Clarabel failed"):
        summary = tep.run(net := tep.networks.garver6y(), method="sdp")
    assert summary.status == "bounded"
    assert summary.lower_bound <= 956 <= summary.objective + 1e-3
    assert tep.check_security(tep.apply_plan(net), None).status.tolist() == ["secure"]


@pytest.mark.parametrize(
    ("function", "owner", "name"),
    [
        (tep.run, posing, "read_snapshot_grids"),
        (tep.run, Method, "solve"),
        (tep.check_security, posing, "read_snapshot_grids"),
        (tep.check_security, security.OutageCheck, "findings"),
        (tep.check_security, security, "outage_labels"),
    ],
)
def test_a_lack_of_memory_names_what_was_too_large(monkeypatch, function, owner, name):
    monkeypatch.setattr(owner, name, raising(MemoryError("Unable to allocate 9 GiB")))
    net = tep.networks.garver6y()
    size = f"6 buses, 5 uncertain elements, {len(net.candidate_line)} candidates"
    with pytest.raises(tep.TepError, match=f"Memory ran out .*9 GiB.* {size}"):
        function(net)
    assert len(net.get("res_tep", ())) == 0


@pytest.mark.parametrize("comes_first", [True, False])
def test_a_lower_bound_above_a_verified_plan_is_withdrawn(monkeypatch, comes_first):
    take = Bounds.take

    def overstated(bounds, evidence):
        is_plan = getattr(evidence, "upper", float("inf")) < float("inf")
        if is_plan and comes_first:
            take(bounds, MasterBound(1.01 * evidence.upper))
        take(bounds, evidence)
        if is_plan and bounds.lower > -float("inf"):
            take(bounds, MasterBound(1.01 * evidence.upper))

    def solve(method):
        with monkeypatch.context() as patch:
            patch.setattr(Bounds, "take", overstated)
            solve_honestly(method)

    solve_honestly = Method.solve
    monkeypatch.setattr(Method, "solve", solve)
    with pytest.warns(tep.TepWarning, match="lower bound of .* exceeds .* withdrawn"):
        summary = tep.run(net := tep.networks.garver6y())
    assert (summary.status, summary.lower_bound) == ("bounded", -float("inf"))
    assert summary.objective >= 956 - 1e-6
    assert net.res_tep_progress.lower_bound.isna().all()
    assert tep.check_security(tep.apply_plan(net), None).status.tolist() == ["secure"]
