"""`dispatch` and `apply_plan`, judged by pandapower's DC power flow."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower import toolbox

import pp_robust_tep as tep

GARVER = tep.networks.garver6y(kappa=None)
EMPTY = pp.create_empty_network()
FLOW = {"line": "p_from_mw", "trafo": "p_hv_mw", "impedance": "p_from_mw"}


@pytest.fixture(scope="module")
def _solved():
    net = tep.networks.garver6y()
    tep.run(net)
    return net


@pytest.fixture
def solved(_solved):
    return copy.deepcopy(_solved)


def buses(count):
    net = copy.deepcopy(EMPTY)
    pp.create_buses(net, count, 100.0)
    return net


def line(net, start, end, rating_mw, create=pp.create_line_from_parameters, **options):
    return create(net, start, end, 1.0, 0.0, 10.0, 0.0, rating_mw / 100 / 3**0.5, **options)


def candidate(net, start, end, rating_mw, **options):
    create = tep.create_candidate_line_from_parameters
    return line(net, start, end, rating_mw, create, **{"construction_cost": 1, **options})


def replay(net, **values):
    """The expanded net after rundcpp, which must have found the planned dispatch."""
    expanded = tep.apply_plan(net, **values)
    pp.rundcpp(expanded)
    for kind, element, p_mw in tep.dispatch(net, **values).itertuples(index=False):
        if kind not in ("shedding", "dcline"):
            assert expanded[f"res_{kind}"].p_mw[element] == pytest.approx(p_mw, abs=1e-5)
    added = expanded.res_ext_grid.p_mw.drop(net.ext_grid.index)
    np.testing.assert_allclose(added, 0, atol=1e-5)
    if not values:
        for row in net.res_tep_branch.itertuples():
            kind = row.element_type.removeprefix("candidate_").removeprefix("ne_")
            table = expanded[kind]
            own = [row.element]
            if kind != row.element_type:
                own = (table.candidate_type == row.element_type) & (table.candidate == row.element)
            p_mw = expanded[f"res_{kind}"][FLOW[kind]][own].sum()
            assert p_mw == pytest.approx(row.p_mw, abs=1e-5)
    return expanded


def test_dispatch_evaluates_the_rule(solved):
    solved["res_dispatch_rule"] = pd.DataFrame(
        [("gen", 2, "load", 1, 0.75), ("gen", 0, "load", 1, 0.25), ("gen", 2, "load", 4, 1.0)],
        columns=solved.res_dispatch_rule.columns,
    )
    found = tep.dispatch(solved, load={1: 260, 4: 230})
    assert list(found.columns) == ["element_type", "element", "p_mw"]
    assert list(found.p_mw - solved.res_dispatch.p_mw) == pytest.approx([5, 0, 5])


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"load": {77: 1.0}}, "no such row"),
        ({"gen": {0: 1.0}}, "not uncertain"),
        ({"load": {0: np.nan}}, "finite"),
        ({"load": pd.Series([1.0, 2.0], [0, 0])}, "more than once"),
        ({"load": [1.0]}, "Series or dict"),
    ],
)
def test_bad_values(solved, values, cause):
    for use in (tep.dispatch, tep.apply_plan):
        with pytest.raises(tep.InputError, match=cause):
            use(solved, **values)


def test_no_results_and_no_rule(solved):
    for use in (tep.dispatch, tep.apply_plan):
        with pytest.raises(tep.InputError, match="no results"):
            use(GARVER)
    solved.res_tep["affine_objective"] = np.nan
    with pytest.raises(tep.InputError, match="no affine rule"):
        tep.dispatch(solved)
    assert len(tep.apply_plan(solved).line) == 7


def test_the_expanded_net_is_ordinary_and_the_original_untouched(solved):
    before = pp.to_json(solved)
    expanded = replay(solved)
    assert pp.to_json(solved) == before
    assert not {"res_tep", "res_dispatch", "res_candidate_line"} & set(expanded)
    again = tep.run(expanded)
    assert (again.investment_cost, again.operating_cost) == pytest.approx((0, 856), rel=1e-4)


def test_at_another_demand(solved):
    expanded = replay(solved, load=pd.Series({1: 288.0, 4: 288.0}))
    assert expanded.res_line.loading_percent.max() <= 100 + 1e-4
    assert expanded.load.q_mvar[1] == pytest.approx(0.2 * 288)


def test_scaling_samples_shedding_and_available_power():
    net = buses(2)
    line(net, 0, 1, 50)
    pp.create_gen(net, 0, 40.0, scaling=0.5, max_p_mw=99.0)
    pp.create_sgen(net, 0, 0.0, scaling=0.0, max_p_mw=99.0, controllable=True)
    pp.create_poly_costs(net, [0, 0], ["gen", "sgen"], [1.0, 2.0], check=False)
    pp.create_load(net, 1, 10.0, scaling=4.0)
    tep.create_cvar_uncertainty(net, pd.DataFrame({0: [60.0, 80.0]}), 0.5)
    tep.create_budget_uncertainty(net, 1, deviation_percent=50, element_type="gen")
    tep.run(net, shedding_cost=100)
    expanded = replay(net)
    assert expanded.res_load.p_mw[0] == pytest.approx(50)
    low = replay(net, gen={0: 10.0})
    tep.run(low, shedding_cost=100)
    assert list(low.res_uncertain_element.reference_p_mw) == [70, 20]


def test_several_slacks_and_islands_without_one():
    net = buses(7)
    for start, end in ((0, 1), (1, 2), (3, 4), (5, 6)):
        line(net, start, end, 60)
    for bus, price in ((0, 10.0), (2, 50.0)):
        pp.create_poly_cost(net, pp.create_ext_grid(net, bus, va_degree=7), "ext_grid", price)
    net.ext_grid["min_p_mw"] = 0.0
    pp.create_gen(net, 1, 0.0, slack=True, max_p_mw=5.0)
    pp.create_gen(net, 3, 0.0, max_p_mw=99.0)
    pp.create_sgen(net, 5, 0.0, controllable=True, max_p_mw=99.0)
    pp.create_loads(net, [1, 4, 6], [100.0, 20.0, 30.0])
    tep.run(net)
    expanded = replay(net)
    assert list(expanded.res_ext_grid.p_mw) == pytest.approx([60, 35, 0], abs=1e-5)
    assert list(expanded.gen.slack) == [False, True]
    assert list(expanded.res_load.p_mw) == [100, 20, 30]


@pytest.mark.parametrize(("p_mw", "load_mw"), [(1, 30.0), (-1, 30.0), (1, -1.0)])
def test_dclines_balance(p_mw, load_mw):
    net = buses(2)
    pp.create_ext_grid(net, 0)
    pp.create_load(net, 1, load_mw)
    pp.create_dcline(net, *(0, 1)[::p_mw], p_mw, 2.0, 1.0, 1.0, 1.0, max_p_mw=99.0)
    tep.run(net)
    assert replay(net).res_ext_grid.p_mw[0] == pytest.approx((load_mw + 1) / 0.98, abs=1e-6)


@pytest.mark.filterwarnings("ignore::FutureWarning:pandapower")
def test_every_kind_of_candidate_is_built_also_from_a_spreadsheet(tmp_path):
    net = buses(3)
    pp.create_ext_grid(net, 0)
    pp.create_load(net, 2, 100.0)
    old = line(net, 0, 1, 5)
    line(net, 0, 2, 1, switchable=True)
    pp.create_impedance(net, 1, 2, 0.0, 0.1, 50.0)
    pp.create_transformer_from_parameters(net, 1, 2, 50, 100, 100, 0.1, 10, 9, 0.1)
    candidate(net, 0, 1, 60, max_circuits=3, replaces=old, geodata=[(0, 0), (1, 1)])
    tep.create_parallel_candidates(net, [0], 1, element_type="impedance", min_circuits=1)
    tep.create_candidate_trafo_from_parameters(
        *(net, 1, 2, 50, 100, 100, 0.1, 10, 9, 0.1, 1.0),
        **{"construction_cost": 1, "min_circuits": 1, "leakage_reactance_ratio_hv": 0.3},
    )
    tep.run(net)
    pp.to_excel(net, str(tmp_path / "net.xlsx"), include_results=True)
    for source in (net, pp.from_excel(str(tmp_path / "net.xlsx"))):
        expanded = replay(source)
        assert list(expanded.line.in_service) == [False, False, True, True]
        assert expanded.line.geo[2].startswith('{"coordinates"')
        assert list(expanded.line.max_loading_percent[2:]) == [100, 100]
        assert (len(expanded.trafo), len(expanded.impedance)) == (2, 2)


def test_ne_line_is_switched_in_not_doubled():
    net = buses(2)
    pp.create_ext_grid(net, 0)
    pp.create_load(net, 1, 100.0)
    line(net, 0, 1, 60, index=7, in_service=False)
    line(net, 0, 1, 60, index=3)
    pp.create_switch(net, 0, 7, "l", closed=False)
    net["ne_line"] = net.line.loc[[7]].assign(in_service=True, construction_cost=1.0)
    tep.run(net)
    expanded = replay(net)
    assert expanded.res_line.p_from_mw.to_dict() == pytest.approx({7: 50, 3: 50})
    assert expanded.ne_line.empty


def scale(table, column, factor):
    def edit(net):
        net[table][column] *= factor

    return edit


@pytest.mark.parametrize(
    "edit",
    [
        scale("load", "p_mw", 1.1),
        lambda net: net.line.update(net.line.x_ohm_per_km[:1] * 3),
        lambda net: pp.create_load(net, 0, 5.0),
        lambda net: pp.create_gen(net, 0, 5.0, max_p_mw=9.0),
        lambda net: toolbox.drop_lines(net, [0]),
        lambda net: toolbox.reindex_elements(net, "gen", [2, 0, 1]),
        lambda net: toolbox.reindex_elements(net, "load", [4, 3, 2, 1, 0]),
        lambda net: toolbox.reindex_elements(net, "candidate_line", [1, 2, 0]),
        lambda net: tep.create_parallel_candidates(net, [0], 1.0),
        scale("candidate_line", "max_circuits", 0),
    ],
)
def test_stale_results_are_refused(solved, edit):
    edit(solved)
    with pytest.raises(tep.InputError, match=r"call (run|relink)\(net\)"):
        tep.apply_plan(solved)


def test_dispatch_refuses_renumbered_loads(solved):
    toolbox.reindex_elements(solved, "load", [4, 3, 2, 1, 0])
    with pytest.raises(tep.InputError, match="renumbered"):
        tep.dispatch(solved, load={0: 1.0})
    tep.relink(solved)
    with pytest.raises(tep.InputError, match="has changed"):
        tep.dispatch(solved, load={0: 1.0})
