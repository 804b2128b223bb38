"""The benchmark's peers are right, and its verdicts follow from its measurements."""

from dataclasses import replace

import pytest

import pp_robust_tep as tep
from benchmarks import table, targets, worker
from benchmarks.bench import Bench, Row
from benchmarks.jobs import CAPPED, FAILED, Job, Result, measure
from benchmarks.nets import investment_study, study_net
from benchmarks.peers import textbook
from benchmarks.studies import STUDIES, read_classic, read_study
from tests import oracle
from tests.acceptance.checks import close_to, solve

FIVE_BUSES = read_study("case5_pjm")


def five_bus_optimum(method):
    study = FIVE_BUSES

    def branches(circuits):
        columns = circuits.from_bus, circuits.to_bus, circuits.x_pu, circuits.rating_mw
        return tuple(map(oracle.Branch, *columns))

    loads = tuple(oracle.Load(bus, mw) for bus, mw in enumerate(study.load_mw) if mw)
    offers = branches(study.candidates), study.construction_cost, study.max_circuits
    case = oracle.Case(
        n_buses=5,
        loads=loads,
        generators=tuple(map(oracle.Generator, study.gen_bus, study.gen_max_mw, study.gen_cost)),
        branches=branches(study.existing),
        candidates=tuple(map(oracle.Candidate, *offers)),
        sets=(oracle.load_budget(loads, study.deviation_percent / 100, study.kappa),),
    )
    return oracle.optimum(case, method=method, operating_hours=study.operating_hours).objective


def test_the_textbook_method_measured_in_its_own_process():
    result = measure(Job("textbook", "case5_pjm"))
    assert result.objective == close_to(five_bus_optimum("exact"), rel=1e-4)
    assert result.time_s > 0 and result.peak_mb > 10


def test_the_rsome_model():
    pytest.importorskip("rsome")
    from benchmarks.peers.rsome_model import affine_objective

    assert affine_objective(FIVE_BUSES) == close_to(five_bus_optimum("affine"), rel=1e-4)


def test_a_general_solver_gets_the_same_rule_program():
    own, general = (
        worker.TASKS["rule program"](Job("rule program", "case73_ieee_rts", solver))()
        for solver in ("own", "HiGHS interior point")
    )
    assert general.objective == close_to(own.objective, rel=1e-4)


def test_a_study_and_its_net_are_the_same_problem():
    summary = solve(study_net(FIVE_BUSES), operating_hours=FIVE_BUSES.operating_hours)
    assert summary.objective == close_to(five_bus_optimum("affine"))


@pytest.mark.parametrize(("fixed", "investment"), [(False, 110), (True, 200)])
def test_the_big_m_milp(fixed, investment):
    study = investment_study(tep.networks.garver6(fixed_dispatch=fixed))
    assert textbook.big_m_milp(study)[1] == close_to(investment)


def test_a_classic_folder(tmp_path):
    (tmp_path / "bus.csv").write_text("bus,load_mw,gen_max_mw\n1,0,200\n2,150,0\n")
    header = "from_bus,to_bus,x_pu,rating_mw,existing,max_new,cost"
    (tmp_path / "corridor.csv").write_text(f"{header}\n1,2,0.1,40,2,5,7\n")
    study = read_classic(tmp_path)
    assert textbook.big_m_milp(study)[1] == close_to(14)
    assert solve(study_net(study), operating_hours=0).objective == close_to(14)


@pytest.mark.parametrize(
    ("our_time_s", "rsome_status", "verdicts"),
    [
        (1, CAPPED, [True, True, True]),
        (2, CAPPED, [False, None, True]),
        (2, "optimal", [False, False, True]),
        (20, FAILED, [False, None, False]),
    ],
)
def test_verdicts(our_time_s, rsome_status, verdicts):
    results = {
        "run": Result("optimal", our_time_s, objective=5.0, gap=0.0, first_plan_s=our_time_s),
        "textbook": Result("optimal", 30, objective=5.0),
        "rsome": Result(rsome_status, 150, objective=5.0),
    }
    bench = Bench(methods=("affine",), measure=lambda job: results[job.task])
    assert [row.met for row in targets.small(bench) if row.target] == 2 * verdicts


def test_a_bound_that_contradicts_the_known_ones_is_shown():
    optimum = STUDIES["case39_epri"]["lower_bound"]
    result = Result("optimal", 1.0, optimum, optimum)
    row = Row("39 buses", Job("run", "case39_epri"), result)
    assert "| agree |" in table.line(row)
    for wrong in ({"objective": 0.999 * optimum}, {"lower_bound": 1.001 * optimum}):
        assert "disagree" in table.line(replace(row, result=replace(result, **wrong)))
