"""`outage=` on `dispatch` and `apply_plan`, on small grids."""

import copy

import pandapower as pp
import pandas as pd
import pytest

import pp_robust_tep as tep
from tests.adapters.outage_replay import circuits, outages, replayed
from tests.adapters.test_apply_and_dispatch import buses, candidate, line
from tests.studies.study_grids import assert_unchanged, tables


def gen(net, bus, max_mw, price, **columns):
    index = pp.create_gen(net, bus, 0.0, max_p_mw=max_mw, **{"min_p_mw": 0.0} | columns)
    pp.create_poly_cost(net, index, "gen", price)


def twin_lines(local_mw=50.0, **options):
    """80 ± 10 MW, from a cheap unit over two lines of 50 MW, or from a dear one beside it."""
    net = buses(2)
    line(net, 0, 1, 50)
    line(net, 0, 1, 50)
    gen(net, 0, 200, 1, slack=True)
    gen(net, 1, local_mw, 5)
    pp.create_load(net, 1, 80.0)
    tep.create_budget_uncertainty(net, 1, deviation_mw=10)
    shedding_cost = options.pop("shedding_cost", None)
    tep.run(net, contingencies=tep.Contingencies(**options), shedding_cost=shedding_cost)
    return net


def spur():
    """Line 1 alone feeds bus 2 and, beyond it, bus 3. Most load stays at bus 1."""
    net = buses(4)
    line(net, 0, 1, 300, parallel=2)
    line(net, 1, 2, 100)
    line(net, 2, 3, 100, parallel=2)
    pp.create_ext_grid(net, 0, min_p_mw=0.0)
    pp.create_loads(net, [1, 3], [100.0, 20.0])
    tep.create_budget_uncertainty(net, 2, deviation_percent=10)
    return net


def powers(net, outage, **values):
    table = tep.dispatch(net, outage=outage, **values)
    return table.set_index(["element_type", "element"]).p_mw.to_dict()


@pytest.fixture(scope="module")
def every_kind():
    net = buses(5)
    line(net, 0, 1, 60, parallel=2)
    line(net, 1, 2, 60)
    pp.create_transformer_from_parameters(net, 0, 2, 60, 100, 100, 0, 10, 0, 0, parallel=2)
    pp.create_transformer3w_from_parameters(
        net, 0, 3, 4, 100, 100, 100, 90, 90, 90, 10, 10, 10, 0, 0, 0, 0, 0
    )
    pp.create_impedance(net, 2, 3, 0.0, 0.1, 70.0)
    line(net, 3, 4, 60)
    gen(net, 0, 250, 1, slack=True)
    gen(net, 2, 200, 5)
    gen(net, 4, 40, 9)
    pp.create_sgen(net, 3, 15.0)
    pp.create_sgen(net, 1, 0.0, controllable=True, min_p_mw=0.0, max_p_mw=20.0)
    pp.create_loads(net, [1, 3, 4], [70.0, 50.0, 40.0])
    decided = {"min_circuits": 2, "max_circuits": 2}
    candidate(net, 1, 4, 40, emergency_rating_percent=150, **decided)
    candidate(net, 1, 3, 40, parallel=2, min_circuits=1)
    candidate(net, 0, 4, 40, construction_cost=1e6)
    tep.create_parallel_candidates(net, [0], 1, element_type="trafo", min_circuits=1)
    tep.create_parallel_candidates(net, [0], 1, element_type="impedance", min_circuits=1)
    tep.create_budget_uncertainty(net, 2, deviation_percent=20)
    groups = {
        "yard": [("line", 0), ("trafo3w", 0), ("gen", 2), ("sgen", 0), ("candidate_line", 0)],
        "7": [("line", 1), ("candidate_line", 2)],
    }
    options = tep.Contingencies(gens=True, sgens=True, groups=groups, emergency_rating_percent=110)
    tep.run(net, contingencies=options)
    return net


def test_every_kind_of_outage_replays(every_kind):
    net, before = every_kind, tables(every_kind)
    intact, planned = tep.apply_plan(net), outages(net)
    assert len({kind for kind, _ in planned}) == 10
    for kind, element in planned:
        after = replayed(net, (kind, element), load={0: 84.0, 2: 48.0})
        units = sum((intact[t].in_service & ~after[t].in_service).sum() for t in ("gen", "sgen"))
        expected = {"yard": (3, 2), "7": (1, 0)}.get(element, (0, 1) if "gen" in kind else (1, 0))
        assert (circuits(intact) - circuits(after), units) == expected
        if kind in ("trafo3w", "impedance", "gen", "sgen"):
            assert not after[kind].in_service[element]
    assert_unchanged(net, before)


def test_a_built_candidate_loses_one_circuit(every_kind):
    single, double = (tep.apply_plan(every_kind, outage=("candidate_line", i)) for i in (0, 1))
    assert list(single.line.in_service[3:]) == [True, False, True]
    assert list(double.line.parallel[3:]) == [1, 1, 1] and double.line.in_service.all()


@pytest.mark.filterwarnings("ignore::FutureWarning:pandapower")
@pytest.mark.parametrize("suffix", ["json", "xlsx"])
def test_a_saved_net_replays_alike(every_kind, suffix, tmp_path):
    path = str(tmp_path / f"net.{suffix}")
    if suffix == "json":
        pp.to_json(every_kind, path)
    else:
        pp.to_excel(every_kind, path, include_results=True)
    loaded = tep.read_net(path)
    for outage in (("group", "yard"), ("group", "7"), ("gen", 0), ("candidate_line", 0)):
        assert powers(loaded, outage) == pytest.approx(powers(every_kind, outage), abs=1e-5)
        replayed(loaded, outage)


def test_the_built_grid_keeps_the_emergency_ratings_of_its_candidates():
    net = buses(2)
    pp.create_ext_grid(net, 0)
    pp.create_load(net, 1, 70.0)
    candidate(net, 0, 1, 50, max_circuits=3, emergency_rating_percent=150)
    assert tep.run(net, contingencies="n-1").investment_cost == 2
    built = tep.apply_plan(net)
    assert set(tep.check_security(built).status) == {"secure"}
    built.line["emergency_rating_percent"] = 130.0
    assert list(tep.check_security(built).status) == ["secure", "fails", "fails"]


def test_the_intact_dispatch_stays_if_it_can_and_else_moves_least():
    net = twin_lines(emergency_rating_percent=150)
    assert powers(net, ("line", 0), load={0: 72}) == pytest.approx({("gen", 0): 72, ("gen", 1): 0})
    assert powers(net, ("line", 0), load={0: 90}) == pytest.approx({("gen", 0): 75, ("gen", 1): 15})
    assert powers(net, ("gen", 1)) == pytest.approx({("gen", 0): 80, ("gen", 1): 0})


def test_preventive_operation_moves_only_for_a_lost_unit():
    net = twin_lines(preventive=True, gens=[1])
    for load in ({0: 70.0}, {0: 90.0}):
        after = tep.dispatch(net, load=load, outage=("line", 1))
        pd.testing.assert_frame_equal(after, tep.dispatch(net, load=load))
        replayed(net, ("line", 1), load=load)
    assert powers(net, ("gen", 1)) == pytest.approx({("gen", 0): 80, ("gen", 1): 0})
    with pytest.raises(tep.InfeasibleError, match=r"no redispatch.*outside the set"):
        tep.dispatch(net, load={0: 140.0}, outage=("line", 1))


def test_no_more_is_shed_after_an_outage_than_before():
    net = twin_lines(local_mw=20.0, shedding_cost=100.0)
    assert powers(net, ("line", 0), load={0: 90.0})["shedding", 0] == pytest.approx(20)
    replayed(net, ("line", 0), load={0: 90.0})
    with pytest.raises(tep.InfeasibleError, match=r"no more shed.*not asked to survive"):
        tep.dispatch(net, load={0: 90.0}, outage=("gen", 0))


def test_a_dead_island_loses_every_kind_of_fixed_power():
    net = spur()
    pp.create_motor(net, 3, 4.0, 0.9)
    pp.create_ward(net, 2, 2.0, 0.0, 1.0, 0.0)
    pp.create_shunt(net, 3, 0.0, p_mw=1.0, step=2, max_step=2)
    pp.create_storage(net, 3, 3.0, 10.0)
    tep.run(net, contingencies=tep.Contingencies(islanding="trip"))
    dead = {(kind, 0): 0 for kind in ("motor", "ward", "shunt", "storage")} | {("load", 1): 0}
    assert powers(net, ("line", 1)) == pytest.approx({("ext_grid", 0): 100} | dead)
    assert list(replayed(net, ("line", 1)).res_bus.p_mw[2:]) == [0, 0]
    assert tep.dispatch(net, outage=("line", 1)).index.is_unique


@pytest.mark.parametrize("tabulated", [False, True])
def test_a_part_that_is_cut_off_keeps_what_it_can_feed(tabulated):
    net = spur()
    net.load.loc[1, "in_service"] = False
    pp.create_shunt(net, 3, 0.0, p_mw=10.0, step=2, max_step=2)
    if tabulated:
        net.shunt[["step_dependency_table", "id_characteristic_table", "p_mw"]] = True, 0, 1.0
        row = {"id_characteristic": 0, "step": 2, "q_mvar": 0.0, "p_mw": 20.0}
        net["shunt_characteristic_table"] = pd.DataFrame([row])
    gen(net, 2, 12, 5)
    tep.run(net, contingencies=tep.Contingencies(islanding="trip"))
    expected = {("ext_grid", 0): 100, ("gen", 0): 12, ("shunt", 0): 12}
    assert powers(net, ("line", 1)) == pytest.approx(expected)
    after = tep.apply_plan(net, outage=("line", 1))
    pp.rundcpp(after, numba=False)
    assert (after.res_gen.p_mw[0], after.res_ext_grid.p_mw[0]) == pytest.approx((12, 100))


def test_fixed_generation_is_spilled_and_a_minimum_output_given_up():
    net = spur()
    pp.create_sgen(net, 2, 50.0)
    gen(net, 3, 30, 5, min_p_mw=25.0)
    tep.run(net, contingencies=tep.Contingencies(islanding="trip"))
    expected = {("ext_grid", 0): 100, ("gen", 0): 0, ("sgen", 0): 22}
    assert powers(net, ("line", 1), load={1: 22.0}) == pytest.approx(expected)
    replayed(net, ("line", 1), load={1: 22.0})


@pytest.mark.parametrize("source", ["gen", "sgen"])
def test_under_balance_each_island_serves_its_load(source):
    net = spur()
    create = pp.create_gen if source == "gen" else pp.create_sgen
    create(net, 2, 0.0, controllable=True, min_p_mw=0.0, max_p_mw=30.0)
    tep.run(net, contingencies="n-1")
    after = replayed(net, ("line", 1), load={1: 22.0})
    assert after[f"res_{source}"].p_mw[0] == pytest.approx(22)
    assert after.res_bus.va_degree.notna().all()


@pytest.mark.filterwarnings("ignore:outages that fail")
@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"islanding": "skip"}, "left this outage out"),
        ({"unsurvivable": "report"}, "set this outage aside"),
        ({"lines": [0]}, "not asked to survive"),
    ],
)
def test_an_outage_that_the_plan_need_not_survive(options, cause):
    net = spur()
    gen(net, 2, 19, 5)
    tep.run(net, contingencies=tep.Contingencies(**options))
    replayed(net, ("line", 1), load={1: 18.0})
    for use in (tep.dispatch, tep.apply_plan):
        with pytest.raises(tep.InfeasibleError, match=f"loss of line 1.*{cause}") as caught:
            use(net, outage=("line", 1))
        assert caught.value.outage == ("line", 1)
        assert caught.value.demand == {("load", 0): 100, ("load", 1): 20}


def test_beyond_the_set_a_dispatch_is_checked_and_not_extrapolated():
    net = twin_lines()
    assert replayed(net, ("line", 0), load={0: 100.0}).res_gen.p_mw[1] == pytest.approx(50)
    with pytest.raises(tep.InfeasibleError, match="outside the set"):
        tep.dispatch(net, load={0: 100.001}, outage=("line", 0))


def test_no_more_is_dispatched_than_is_available():
    net = buses(2)
    line(net, 0, 1, 30, parallel=2)
    gen(net, 0, 200, 1, slack=True)
    pp.create_sgen(net, 1, 30.0, controllable=True, min_p_mw=5.0, max_p_mw=99.0)
    pp.create_load(net, 1, 50.0)
    tep.create_budget_uncertainty(net, 1, deviation_mw=10, element_type="sgen")
    tep.run(net, contingencies="n-1")
    assert powers(net, ("line", 0), sgen={0: 20.0})["sgen", 0] == pytest.approx(20)
    for available_mw in (19.0, 2.0):
        with pytest.raises(tep.InfeasibleError):
            tep.dispatch(net, sgen={0: available_mw}, outage=("line", 0))


@pytest.mark.parametrize(
    ("outage", "cause"),
    [
        (("line", 77), "net.line has no row 77"),
        (("bus", 0), "'bus' is not one of"),
        (("group", "river"), "no group 'river'; it has 'yard', '7'"),
        (("candidate_line", 2), "is not built"),
        (("ne_line", 0), "has no row 0"),
        *((wrong, "must be a pair") for wrong in ("line", 7, ("line", 1.5), ("line", True), ())),
    ],
)
def test_a_wrong_outage_is_refused(every_kind, outage, cause):
    for use in (tep.dispatch, tep.apply_plan):
        with pytest.raises(tep.InputError, match=cause):
            use(every_kind, outage=outage)


def test_what_is_out_of_service_or_stale_is_refused():
    net = twin_lines()
    line(net, 0, 1, 50, in_service=False)
    with pytest.raises(tep.InputError, match="line 2 is not in service"):
        tep.dispatch(net, outage=("line", 2))
    for table, column, value in (("line", "in_service", True), ("load", "shedding_cost", 9.0)):
        edited = copy.deepcopy(net)
        edited[table][column] = value
        with pytest.raises(tep.InputError, match="has changed"):
            tep.dispatch(edited, outage=("line", 0))
