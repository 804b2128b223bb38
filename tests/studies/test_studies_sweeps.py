"""price_of_robustness and compare_methods."""

import signal

import pytest

import pp_robust_tep as tep
from pp_robust_tep.api.studies import runs
from tests.oracle import Branch, Case, Generator, Load, load_budget, to_net
from tests.studies.study_grids import assert_unchanged, demand, tables, two_buses


def ring(loads_mw, generators, x_pu, ratings_mw):
    loads = tuple(Load(bus, p_mw) for bus, p_mw in enumerate(loads_mw, start=1))
    ends = (0, 1), (1, 2), (2, 3), (3, 0), (0, 2)
    lines = tuple(Branch(*e, x, r) for e, x, r in zip(ends, x_pu, ratings_mw, strict=True))
    units = tuple(Generator(bus, *data) for bus, data in zip((0, 2, 3), generators, strict=True))
    return to_net(Case(4, loads, units, lines, sets=(load_budget(loads, 0.5, 2),)))


def test_the_table_of_the_paper():
    net = tep.networks.garver6y(greenfield=True)
    before = tables(net)
    table = tep.price_of_robustness(net, kappa=[5, 2, 3], flow=tep.PathFlow(2, local_supply=False))
    assert table.kappa.tolist() == [5, 2, 3]
    assert table.objective.tolist() == pytest.approx([1312, 1256, 1288])
    assert table.price.tolist() == pytest.approx([152, 96, 128])
    assert table.price_percent[1] == pytest.approx(9600 / 1160)
    assert table.plan[1].count("build") == 4
    assert (table[["n_constraints", "n_variables", "time_s"]] > 0).all(axis=None)
    assert_unchanged(net, before)


def test_alpha_is_priced_against_the_sample_mean_and_a_failure_is_a_row():
    net = two_buses()
    tep.create_cvar_uncertainty(net, demand(40, 60, 80, 180), 0.5)
    table = tep.price_of_robustness(net, alpha=[0.75, 0, 0.5])
    assert table.status.tolist() == ["infeasible", "optimal", "optimal"]
    assert table.price[1:].tolist() == pytest.approx([0, 1000 + 30 * 30 - 900])
    assert table.objective.isna()[0] and table.message[0]


def test_the_deterministic_run_fixes_sets_of_the_other_kind_too():
    net = tep.networks.garver6y(kappa=None)
    tep.create_budget_uncertainty(net, 1, deviation_mw=10, elements=[1])
    tep.create_cvar_uncertainty(net, demand(70, 90), 0.5)
    assert tep.price_of_robustness(net, kappa=[0, 1]).price.tolist() == pytest.approx([10, 20])


def test_a_time_limit_is_a_row():
    table = tep.price_of_robustness(tep.networks.garver6y(), kappa=2, time_limit_s=0)
    assert table.status.tolist() == ["time_limit"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"kappa": [1], "operating_hour": 2}, "did you mean operating_hours"),
        ({"alpha": [0.5]}, "no cvar set"),
        ({}, "either"),
        ({"kappa": [1], "alpha": [0.5]}, "either"),
        ({"kappa": []}, "at least one"),
        ({"kappa": [1, -1, "2"], "flow": "ac"}, "2 problems"),
        ({"kappa": [1], "executor": 4}, "Executor"),
    ],
)
def test_a_mistake_that_concerns_all_settings_raises(arguments, words):
    with pytest.raises(tep.InputError, match=words):
        tep.price_of_robustness(tep.networks.garver6y(), **arguments)


def test_a_missing_solver_raises():
    with pytest.raises(tep.SolverError):
        tep.price_of_robustness(tep.networks.garver6y(), kappa=[1], solver="no_such_solver")


def test_ctrl_c_keeps_the_finished_rows(monkeypatch):
    def run(net, **options):
        summary = tep.run(net, **options)
        if net.uncertainty_set.kappa.iloc[0] == 3:
            signal.raise_signal(signal.SIGINT)
        return summary

    monkeypatch.setattr(runs, "run", run)
    table = tep.price_of_robustness(tep.networks.garver6y(), kappa=[2, 3, 5])
    assert table.status.tolist() == ["optimal", "interrupted", "interrupted"]
    assert table.price[0] == pytest.approx(96)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_the_loss_of_the_affine_rule():
    units = (210, 20), (140, 20), (180, 30)
    net = ring((50, 60, 100), units, (0.1, 0.2, 0.4, 0.2, 0.2), (40, 110, 40, 110, 40))
    before = tables(net)
    table = tep.compare_methods(net).set_index("method")
    assert table.objective.to_dict() == pytest.approx({"affine": 6725, "exact": 6450}, rel=1e-4)
    assert table.relative_loss.tolist() == pytest.approx([275 / 6450, 0], abs=2e-4)
    assert_unchanged(net, before)


def test_a_method_without_a_plan_is_a_row():
    units = (50, 30), (120, 30), (140, 20)
    net = ring((40, 70, 110), units, (0.4, 0.1, 0.4, 0.2, 0.4), (20, 70, 90, 30, 50))
    table = tep.compare_methods(net)
    assert table.status.tolist() == ["infeasible", "optimal"]
    assert table.objective[1] == pytest.approx(7900, rel=1e-4)


def test_the_hierarchy_joins_when_asked():
    pytest.importorskip("clarabel")
    net = two_buses()
    tep.create_budget_uncertainty(net, 1, deviation_mw=20)
    table = tep.compare_methods(net, sdp=tep.Sdp(2))
    assert table.method.tolist() == ["affine", "exact", "sdp"]
    assert table.objective.tolist() == pytest.approx([1600] * 3, rel=1e-3)
    with pytest.raises(tep.InputError, match="2 problems"):
        tep.compare_methods(net, sdp=2, method="exact")
